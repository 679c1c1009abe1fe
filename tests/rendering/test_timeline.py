"""The timeline of slots against channels, as text and as a picture."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import eeca_gym
from eeca_gym.rendering.drawing import draw, size_inches

SILENT = 2
THREE_SLOTS = [(0, 1, SILENT), (0, 0, SILENT), (SILENT, SILENT, 0)]


def played(choices, render_mode="ansi", **settings):
    env = eeca_gym.parallel_env("ack-8", render_mode=render_mode, users=3, min_users=None, **settings)
    env.reset(seed=0)
    for channels in choices:
        env.step({agent: [channel] for agent, channel in zip(env.agents, channels, strict=False)})
    return env


def timeline_axes(env):
    frame = env.unwrapped.batch._viewers[0].frame
    canvas = FigureCanvasAgg(Figure(figsize=size_inches(frame), dpi=80))
    draw(canvas.figure, [frame], [""])
    return canvas.figure.axes[0]


def test_the_text_shows_who_delivered_who_collided_and_what_was_idle():
    jammer = np.arange(256).reshape(128, 2) == 5  # It holds channel 1 in slot 2.
    lines = played(THREE_SLOTS, outside=jammer).render().splitlines()
    assert lines[-2:] == ["channel   0 |0 X 2|", "channel   1 |1 . o|"]


def test_a_legacy_radio_is_shown_like_any_other():
    lines = played([(SILENT, SILENT)] * 3, legacy="1*tdma:frame=2,offset=0,channel=1").render().splitlines()
    assert lines[-1] == "channel   1 |2 . 2|" and lines[-3].endswith("User 2 is a legacy radio.")


def test_the_picture_has_a_numbered_part_for_each_sender_in_the_cell_of_its_slot_and_channel():
    axes = timeline_axes(played(THREE_SLOTS))
    numbers = [
        (*map(int, text.get_position()), text.get_text()) for text in axes.texts if text.get_text().isdigit()
    ]
    assert numbers == [(0, 0, "0"), (0, 1, "1"), (1, 0, "0"), (1, 0, "1"), (2, 0, "2")]
    first, second, *collided, idle, third = map(to_hex, axes.collections[0].get_facecolors()[:6])
    assert collided == ["#c62828"] * 2 and idle == "#ffffff" and len({first, second, third, *collided}) == 4


def test_a_long_episode_shows_its_latest_slots_in_a_picture_of_one_size():
    env = played([(0, 1, SILENT)] * 170, "rgb_array", slots=200)
    strips = [text.get_text() for text in timeline_axes(env).texts if "slot" in text.get_text()]
    assert strips == [f"from\nslot {slot}" for slot in (64, 96, 128, 160)]
    assert env.render().shape == played([], "rgb_array", slots=200).render().shape
