"""The charge, the queues, the ages and the total utilities, as text and as panels of the picture."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

import eeca_gym
from eeca_gym.rendering.drawing import draw, size_inches

GREEN, RED, DARK, BLUE = "#00c853", "#e53935", "#455a64", "#5c6bc0"
SEND, SLEEP = [0, 0, 0], [1, 0, 0]
TWO_RADIOS = {"users": 2, "channels": 1, "fading": "none", "slots": 32}
BATTERY = {"battery_j": 2e-4, "initial_charge": 0.5, "harvest_w": 1e-3, "harvest_probability": 1}
EVERYTHING = {"task": "queues-12", "users": 4, "slots": 32, "fairness_alpha": 1, **BATTERY}


def played(actions, **settings):
    """Play a slot for each of the first user's actions, while all other users are silent."""
    env = eeca_gym.parallel_env(render_mode="ansi", **settings)
    env.reset(seed=0)
    for action in actions:
        silent = [env.scenario.channels] + [0] * (len(action) - 1)
        env.step(dict.fromkeys(env.agents, silent) | {"user_0": action})
    return env


def rows(env):
    return env.render().splitlines()[2:]


def figure_of(env):
    frame = env.unwrapped.batch._viewers[0].frame
    canvas = FigureCanvasAgg(Figure(figsize=size_inches(frame), dpi=80))
    draw(canvas.figure, [frame], [""])
    return canvas.figure


def panel(env, label):
    (axes,) = (axes for axes in figure_of(env).axes if axes.get_xlabel().startswith(label))
    return axes


def widths(bars):
    return [bar.get_width() for bar in bars]


def packet_colours(env):
    (squares,) = panel(env, "age of packets").collections
    return [
        to_hex(colour)
        for (_, user), colour in zip(squares.get_offsets(), squares.get_facecolors(), strict=True)
        if user == 0
    ]


@pytest.mark.parametrize("slots", [0, 1, 2])
def test_the_charge_and_the_harvest_are_those_of_the_slot_shown(slots):
    harvest_j = np.array([[2e-5, 4e-5], [6e-5, 0]] * 16)
    harvest_w = harvest_j / eeca_gym.Scenario().slot_s
    env = played([SLEEP] * slots, **TWO_RADIOS, battery_j=[2e-4, 4e-4], initial_charge=0.5, harvest=harvest_w)
    charge, harvest = ([0.9, 0.6], [0.3, 0]) if slots == 2 else ([0.6, 0.6], [0.1, 0.1])
    charge_bars, harvest_bars = panel(env, "battery").containers
    assert widths(charge_bars) == pytest.approx(charge) and widths(harvest_bars) == pytest.approx(harvest)
    assert f"charge  {charge[0]:.0%}  harvest  {harvest[0]:.1%}" in rows(env)[0]


def test_a_silent_radio_with_a_battery_is_shown_asleep():
    env = played([SEND], **TWO_RADIOS, **BATTERY)
    assert ["asleep" in row for row in rows(env)] == [False, True]
    sender, sleeper = panel(env, "battery").images[0].get_array()[:, 0]
    assert sleeper < sender == 1


def test_every_delivered_packet_is_shown_together_with_the_power():
    env = played([[3, 0, 0, 0]] * 3 + [[0, 0, 0, 14]], task="queues-12", users=1, arrival_probability=1)
    assert "8.00 bit/s/Hz  [DDDD]" in rows(env)[0]
    assert packet_colours(env) == [GREEN] * 4
    assert [text.get_text() for text in panel(env, "each user's dBm").texts] == ["8.0"]


def test_packets_that_a_newer_one_replaces_are_shown_as_discarded():
    settings = TWO_RADIOS | {"traffic": "packets", "arrival_probability": 1, "deadline_slots": 4}
    newest_first = played([SLEEP, SLEEP, SEND], objective="age", **settings)
    assert "[Dxx.]" in rows(newest_first)[0] and "[OOO.]" in rows(newest_first)[1]
    assert packet_colours(newest_first) == [GREEN, RED, RED]
    assert packet_colours(played([SLEEP, SLEEP, SEND], **settings)) == [DARK, DARK, GREEN]


def test_the_ages_are_those_that_the_slot_is_scored_on():
    env = played([SEND] * 3, objective="age", **TWO_RADIOS)
    assert "age   1" in rows(env)[0] and "age   3" in rows(env)[1]
    (bars,) = panel(env, "age of information").containers
    assert widths(bars) == [1, 3] and [to_hex(bar.get_facecolor()) for bar in bars] == [GREEN, BLUE]
    # The first slot's mean age is 1, and this slot's is 2.
    first, _, latest = panel(env, "slot").lines[1].get_ydata()
    assert latest == pytest.approx(first / 2)


def test_the_total_utility_includes_the_slot_shown():
    env = played([SEND] * 3, objective="rate", fairness_alpha=1, **TWO_RADIOS)
    assert "total utility   3.00" in rows(env)[0] and "total utility   0.00" in rows(env)[1]
    assert widths(panel(env, "total utility").containers[0]) == [3, 0]


@pytest.mark.parametrize(
    ("settings", "heading", "label"),
    [
        ({}, "efficiency against the oracle:", "of oracle"),
        (BATTERY, "oracle's average slot:", "of oracle's\naverage slot"),
        ({"fairness_alpha": 1}, "oracle's average slot:", "of oracle's\naverage slot"),
        ({"objective": "age"}, "divided by the cost of the slot's ages:", "bound / cost\nof slot's ages"),
    ],
)
def test_the_score_says_what_it_is_compared_with(settings, heading, label):
    env = played([SEND], **TWO_RADIOS, **settings)
    assert heading in env.render().splitlines()[0]
    assert panel(env, "slot").get_ylabel() == label


class OwnMetrics(eeca_gym.AddOn):
    metrics = (eeca_gym.Metric("charge_j", "my charge"), eeca_gym.Metric("harvest_j", "my harvest"))

    def measure(self, slot):
        return dict.fromkeys(["charge_j", "harvest_j"], np.zeros(slot.shape))


class Lookalike(OwnMetrics):
    features = ("charge", "harvest", "age", "total_utility")

    def observe(self, slot):
        return dict.fromkeys(self.features, np.zeros(slot.shape))


def test_an_add_on_with_the_metrics_of_the_battery_does_not_change_the_charge_shown():
    env = played([SEND], addons=[OwnMetrics], **TWO_RADIOS, **BATTERY)
    assert env.render() == played([SEND], **TWO_RADIOS, **BATTERY).render()


def test_an_add_on_with_our_names_gets_no_panel():
    env = played([SEND], addons=[Lookalike], **TWO_RADIOS)
    assert env.render() == played([SEND], **TWO_RADIOS).render()
    assert len(figure_of(env).axes) == 3


@pytest.mark.parametrize(("objective", "last"), [("ee", "total utility"), ("age", "age of information")])
def test_all_panels_fit_beside_the_map_without_overlapping(objective, last):
    figure = figure_of(played([[0, 0, 0, 14]] * 2, objective=objective, **EVERYTHING))
    labels = ["metres", "battery", "age of packets", "each user's dBm", last, "slot"]
    assert all(axes.get_xlabel().startswith(label) for axes, label in zip(figure.axes, labels, strict=True))
    assert [text.get_text() for text in figure.axes[0].texts] == ["0", "1", "2", "3"]
    figure.canvas.draw()
    # The map's legends reach over the side panels on purpose, so they are left out of its box.
    boxes = [axes.get_tightbbox(bbox_extra_artists=[]) for axes in figure.axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(("task", "width"), [("harvest-16", 768), ("queues-12", 1216)])
def test_the_gif_is_as_wide_as_its_panels_need(cli, tmp_path, task, width):
    cli("render", "random", "greedy", "--task", task, "--slots", 2, "--out", tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size) == (2, (width, 512))
