import contextlib
import json
import pickle
import re
import shutil
import threading
import warnings

import cloudpickle
import numpy as np
import pandas
import pytest
from helpers import ROOT, csv_rows, played_episodes
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from scipy import stats

from eeca_gym import Action, InputError, ScenarioWarning, evaluate, make_scenario, sweep, trace
from eeca_gym.benchmark.metrics import swept_metrics
from eeca_gym.benchmark.sweep_plots import _tick_label, plot_sweep
from eeca_gym.evaluation.statistics import metric_interval

pytestmark = pytest.mark.filterwarnings("ignore:Some policies run with settings")
METRICS = swept_metrics([make_scenario()])
METRICS_OF_ANY_TASK = {name for name in METRICS if not re.match("reward|legacy_|newcomer_", name)}
HERE = {"workers": 1, "quiet": True}


@pytest.fixture
def figures(monkeypatch):
    """The data of each plot, by name. Drawing one takes half a second."""
    found = {}
    monkeypatch.setattr("eeca_gym.benchmark.sweep_plots._add_legend", lambda figure: None)
    monkeypatch.setattr(
        "eeca_gym.benchmark.sweep_plots.save_figure",
        lambda figure, path, dpi: found.update({path.stem: figure}),
    )
    return found


def plot_only_the_score(folder, varied, metrics, *rest):
    plot_sweep(folder, varied, {"score": metrics["score"]}, *rest)


def student(values):
    values = np.array(values)[~np.isnan(values)]
    return stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))


def test_points_equal_evaluate_and_intervals_equal_scipys():
    vary, fixed = {"users": [3, 5], "traffic": ["saturated", "packets"]}, {"channels": 2, "seed": 4}
    rows = pandas.DataFrame(sweep(["dcf", "random"], "ee-16", vary, 12, **fixed, **HERE))
    assert rows[["users", "traffic", "policy"]].to_numpy().tolist() == [
        [n, traffic, policy] for n in (3, 5) for traffic in vary["traffic"] for policy in ("dcf", "random")
    ]
    for row in rows.to_dict("records"):
        result = evaluate(row["policy"], "ee-16", 12, users=row["users"], traffic=row["traffic"], **fixed)
        assert [row["score_low"], row["score_high"]] == result.score_ci
        for name in METRICS_OF_ANY_TASK:
            assert np.isnan(row[name]) if getattr(result, name) is None else row[name] == result[name]
        others = ["delivery_ratio", "mean_delay_slots"] * (row["traffic"] == "packets")
        for name in ("throughput_bps", "ee_bit_per_j", "gee_bit_per_j", "fairness", *others):
            values, share = result.per_episode[name], name in ("fairness", "delivery_ratio")
            low, high = np.clip(student(values), 0, 1 if share else np.inf)
            ceiling = 1 if share else values.max() if name == "throughput_bps" else np.inf
            crowded = ceiling - np.nanmean(values) <= 1.5 * np.nanstd(values, ddof=1)
            assert row[f"{name}_low"] < low if crowded else row[f"{name}_low"] == pytest.approx(low)
            assert row[f"{name}_high"] == pytest.approx(high)


def test_an_interval_skips_episodes_with_nothing_to_measure():
    values, rng = np.array([1, np.nan, 4, 2, np.nan, 9]), np.random.default_rng(0)
    assert metric_interval(values, make_scenario()) == pytest.approx(student([1, 4, 2, 9]))
    assert np.isnan(metric_interval(values[:2], make_scenario())).all()
    on_trace = make_scenario(utility=rng.random((600, 3, 3)))
    values = np.where(rng.random(600) < 0.5, rng.normal(size=600), np.nan)
    assert metric_interval(values, on_trace) == pytest.approx(student(values), abs=0.01)
    # Going round the trace again adds no data.
    assert metric_interval(np.tile(values, 4), on_trace) == pytest.approx(metric_interval(values, on_trace))


def test_a_throughput_that_never_varied_allows_for_an_outage_unless_nothing_is_random():
    columns = sweep("optimum", vary={"users": [2]}, episodes=9, **HERE)
    unseen = 3.2e6 / 2 / 10  # one more episode, in which one of the two users is out
    assert [columns["throughput_bps"][0], columns["throughput_bps_high"][0]] == pytest.approx([3.2e6] * 2)
    assert columns["throughput_bps_low"] == pytest.approx(3.2e6 - unseen * (1 + stats.t.ppf(0.975, 8)))
    fixed = sweep(
        "greedy", vary={"slots": [2]}, episodes=9, gains=np.eye(2) * 1e-9 + 1e-10, units="linear", **HERE
    )
    assert fixed["throughput_bps_low"] == fixed["throughput_bps"] == fixed["throughput_bps_high"] > 0


def test_seeds_are_one_policy_whose_interval_covers_them():
    small = {"channels": 4, "slots": 6}
    policies = {"named": "seeds/ppo", "folder": ROOT / "eeca_gym/policies/weights/ppo"}
    columns = sweep(policies, "ee-16", {"users": [5]}, 10, **small, **HERE)
    runs = (evaluate(f"ppo:seed={seed}", "ee-16", 10, users=5, **small) for seed in range(3))
    values = np.array([run.per_episode["ee_bit_per_j"] for run in runs])
    reach = np.hypot(*(student(values.mean(axis))[1] - values.mean() for axis in (0, 1)))
    assert columns["policy"].tolist() == ["named", "folder"]
    assert columns["ee_bit_per_j_high"] == pytest.approx([values.mean() + reach] * 2)


def test_the_distributions_are_those_of_the_traces_users(tmp_path, figures):
    settings = {"users": 5, "slots": 32, "arrival_probability": 0.05}
    columns = sweep("dcf", "traffic-16", {"channels": [1, 2, 8]}, 8, out=tmp_path, **settings, **HERE)
    slots = pandas.DataFrame(trace("dcf", "traffic-16", 8, channels=2, **settings))
    users = {
        "user_throughput_bps": slots.groupby(["episode", "user"]).bits.sum() / 0.032,
        "user_delay_slots": slots[slots.delay >= 0].groupby(["episode", "user"]).delay.mean(),
    }
    assert len(users["user_delay_slots"]) < 40  # some delivered nothing
    saved = pandas.read_csv(tmp_path / "users.csv").query("channels == 2")
    for name, values in users.items():
        ranks = np.maximum(np.ceil(np.arange(101) * len(values) / 100 - 1e-9).astype(int), 1)
        assert saved[saved.metric == name].value.to_numpy() == pytest.approx(np.sort(values)[ranks - 1])
        assert [axes.get_title() for axes in figures[name].axes] == [f"channels = {k}" for k in (1, 2, 8)]

    assert figures.keys() - users.keys() == METRICS_OF_ANY_TASK
    (axes,) = figures["throughput_bps"].axes
    assert axes.get_xscale() == "log" and axes.get_ylabel() == "throughput (Mbit/s)"
    assert axes.lines[-1].get_ydata() == pytest.approx(columns["throughput_bps"] / 1e6)
    bars = np.array(axes.collections[0].get_segments())[..., 1] * 1e6
    assert pytest.approx(np.array([columns["throughput_bps_low"], columns["throughput_bps_high"]])) == bars.T


def test_the_command_writes_plots_for_a_paper(cli, tmp_path, monkeypatch):
    np.save(tmp_path / "u.npy", np.random.default_rng(0).random((3, 3)))
    monkeypatch.setattr("eeca_gym.benchmark.parameter_sweep.plot_sweep", plot_only_the_score)
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *a, **k: drawn.append(figure) or save(figure, *a, **k)
    )
    words = (
        "sweep",
        "optimum",
        "random",
        "--seeds-of",
        "$a_b",
        "dcf",
        "aloha",
        "--vary",
        "slots=4,2",
        "--vary",
        "minislots=0,4",
    )
    printed = cli(
        *words, "--utility", tmp_path / "u.npy", "--episodes", 5, "--workers", 1, "--out", tmp_path / "a"
    )
    assert printed.out.count("$a_b") == 4 and printed.err.count("u.npy") == 1

    rows = csv_rows(tmp_path / "a/sweep.csv")
    assert [*rows[0]][:6] == ["slots", "minislots", "policy", "score", "score_low", "score_high"]
    assert len(rows) == 12 and "throughput_bps" not in rows[0] and rows[0]["radio"] == "central"
    assert Image.open(tmp_path / "a/score.png").width == 2100
    pdf = (tmp_path / "a/score.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and b"CreationDate" not in pdf
    figure, (legend,) = drawn[0], drawn[0].legends
    assert [text.get_text() for text in legend.texts] == ["optimum (central)", "random", r"\$a_b"]
    assert (
        len({line.get_marker() for line in legend.get_lines()})
        == len({line.get_linestyle() for line in legend.get_lines()})
        == 3
    )
    assert figure.axes[0].lines[-1].get_xdata().tolist() == [2, 4]
    figure.draw_without_rendering()
    assert not any(legend.get_window_extent().overlaps(axes.get_tightbbox()) for axes in figure.axes)


def test_a_varied_reward_keeps_its_column_and_lists_stay_whole(cli, tmp_path, figures):
    vary = "--vary", "reward=own_code:thrift", "--vary", "max_power_w=[0.1,1],1"
    cli("sweep", "random", *vary, "--users", 2, "--episodes", 2, "--workers", 1, "--out", tmp_path)
    first, second = csv_rows(tmp_path / "sweep.csv")
    assert (first["reward"], first["max_power_w"], second["max_power_w"]) == (
        "own_code:thrift",
        "[0.1, 1]",
        "1",
    )
    own = evaluate("random", episodes=2, users=2, max_power_w=[0.1, 1], reward="own_code:thrift")
    assert float(first["mean_reward"]) == own.reward and "mean_reward" in figures


def test_it_says_what_was_tuned_for_another_point():
    policies = [
        "ppo",
        "auction",
        "auction:epsilon=0.3",
        "stable-matching",
        "random",
        ROOT / "tests/formats/v2/lean-ppo",
    ]
    counts = "lean-ppo at 2 of 2 points, ppo at 1 of 2 points, auction at 1 of 2 points"
    with pytest.warns(ScenarioWarning, match=counts):
        columns = sweep(policies, "ee-16", {"users": [16, 3]}, 2, **HERE)
    assert columns["tuned_elsewhere"].reshape(2, -1).tolist() == [[0, 0, 0, 0, 0, 1], [1, 1, 0, 0, 0, 1]]


def test_an_interrupted_sweep_plays_only_what_it_lacks(tmp_path, figures, monkeypatch):
    def run(**changes):
        return sweep("random", vary={"users": [2, 3]}, episodes=260, slots=2, out=tmp_path, **HERE | changes)

    whole = run()
    with pytest.raises(InputError, match="resume=True"):
        run()
    with pytest.raises(InputError, match="different run"):
        run(resume=True, channels=3)
    for name in ("sweep.csv", "parts/1-0-250.npz"):
        (tmp_path / name).unlink()
    met = played_episodes(monkeypatch, 2)
    np.testing.assert_equal(run(), whole)
    assert [episode for episode in met if episode < 2**40] == list(range(250, 260))


def test_a_stored_sweep_is_rebuilt_without_playing(tmp_path, figures, monkeypatch):
    out = shutil.copytree(ROOT / "tests/formats/v4/sweep", tmp_path / "sweep")
    monkeypatch.setattr("eeca_gym.benchmark.suite.play", None)
    before = pandas.read_csv(out / "sweep.csv")
    columns = sweep("dcf", "traffic-16", {"users": [2]}, 3, out=out, resume=True, **HERE)
    assert columns["mean_delay_slots_high"] == pytest.approx(before.mean_delay_slots_high)
    assert "user_delay_slots" in figures


class Fixed:
    def __init__(self, channel=0, unpicklable=False):
        self.channel, self.lock = channel, unpicklable and threading.Lock()

    def act(self, view):
        return Action(self.channel, view.random())


@pytest.mark.parametrize(
    ("policies", "vary", "changes", "message"),
    [
        ("greedy", {"users": [4, 0]}, {}, "At users=0: users must be"),
        (
            "ppo:task=unknown-16",
            {"knowledge": ["sampled", "exact"]},
            {},
            "At knowledge=exact: The policy was",
        ),
        ("3*dcf+greedy", {"users": [4, 2]}, {}, "At users=2: .* more than the 2 users"),
        (Fixed(3), {"channels": [4, 2]}, {}, "At channels=2: Invalid action 3"),
        ("greedy", {"user": [4]}, {}, "Did you mean 'users'"),
        ("greedy", {"users": [4]}, {"users": 4}, "both varied and fixed"),
        ("greedy", {"users": [4, 4.0]}, {}, "twice"),
        ("greedy", {"users": []}, {}, "a list of values"),
        ("greedy", {"fading": "epa"}, {}, "a list of values"),
        ("greedy", {"users": [1], "channels": [1], "minislots": [1]}, {}, "one or two"),
        ("greedy", None, {}, "Give the settings to vary"),
        ([], {"users": [4]}, {}, "at least one policy"),
        ([Fixed(0)] * 2, {"users": [4]}, {}, "name them in a dict"),
        ("seeds/ppo-timers", {"users": [4]}, {}, "no runs for ee-16"),
        ("greedy", {"users": [4]}, {"utility": "-"}, "only once"),
        (Fixed(0, True), {"users": [4]}, {"workers": 2}, "workers=1"),
    ],
)
def test_what_is_invalid_is_refused_before_any_work(policies, vary, changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(policies, vary=vary, out=tmp_path / "a", **changes)
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("greedy", "a setting to vary"),
        ("greedy --vary users", "has no values"),
        ("greedy --vary users=2 --vary users=3", "given twice"),
        ("greedy --vary users=2 --set seed=1", "Unknown setting 'seed'"),
    ],
)
def test_the_command_names_what_is_wrong(words, message, cli, tmp_path):
    assert message in cli("sweep", *words.split(), "--out", tmp_path, code=2).err


def test_an_object_that_cannot_be_pickled_runs_here():
    columns = sweep({"mine": Fixed(1, True)}, vary={"users": np.arange(2, 4)}, episodes=3, quiet=True)
    assert columns["score"].tolist() == [evaluate(Fixed(1), episodes=3, users=n).score for n in (2, 3)]


@pytest.mark.slow
def test_workers_follow_the_folder_of_each_call(tmp_path, monkeypatch):
    for channel in (0, 1):
        (folder := tmp_path / str(channel)).mkdir()
        monkeypatch.chdir(folder)
        rule = {
            "format": 1,
            "policy": "aloha",
            "points": [{"settings": {"p": 1 - channel / 2}, "scenario": {}}],
        }
        (folder / "rule.json").write_text(json.dumps(rule))
        policies = ["rule.json", Fixed(channel)]
        columns = sweep(policies, vary={"users": [3]}, episodes=3, workers=2, quiet=True)
        assert columns["score"].tolist() == [evaluate(each, episodes=3, users=3).score for each in policies]


def sweep_in(folder, policy, **settings):
    small = {"episodes": 30, "channels": 3, "slots": 4, "out": folder, "resume": True} | HERE
    return sweep({"mine": policy}, vary={"users": [3]}, **small | settings)["score"][0]


class Listens:
    def __init__(self, until_slot):
        self.until_slot = until_slot

    def act(self, view):
        return Action(np.where(view.slot < self.until_slot, view.utility.argmax(axis=1), -1), view.random())


def rolled_fading(shift):
    return lambda rng, shape: np.roll(rng.exponential(size=shape), shift, axis=-1)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"policy": Listens(4)}, {"policy": Listens(3)}),
        ({"policy": lambda rows: rows[:, :3] * 0}, {"policy": lambda rows: rows[:, :3] * 0 + 1}),
        ({"policy": Fixed(), "fading": rolled_fading(0)}, {"policy": Fixed(), "fading": rolled_fading(1)}),
    ],
    ids=["another instance", "another function", "another fading with the same mean"],
)
def test_a_stored_part_is_reused_only_for_code_that_behaves_the_same(before, after, tmp_path, figures):
    score = sweep_in(tmp_path, **before)
    part = (tmp_path / "parts/0-0-0.npz").stat().st_mtime_ns
    with pytest.raises(InputError, match="holds a different run"):
        sweep_in(tmp_path, **after)
    assert sweep_in(tmp_path, **before) == score
    assert (tmp_path / "parts/0-0-0.npz").stat().st_mtime_ns == part


class OwnGenerator:
    def __init__(self, channels):
        self.channels, self.rng = channels, np.random.default_rng(0)

    def act(self, view):
        return Action(self.rng.integers(-1, self.channels, view.rows), view.random())


def test_a_policy_that_does_not_repeat_is_scored_again(tmp_path, figures):
    assert sweep_in(tmp_path, OwnGenerator(3)) > 0.3
    with pytest.warns(ScenarioWarning, match="cannot be checked, and it is scored again"):
        assert sweep_in(tmp_path, OwnGenerator(1)) < 0.3


def test_workers_score_the_files_that_were_named_whatever_they_find_under_that_path(tmp_path, monkeypatch):
    for folder, stored in (("here", "v2/lean-ppo"), ("there", "v1/ppo")):
        shutil.copytree(ROOT / "tests/formats" / stored, tmp_path / folder / "run")
    shutil.copy(ROOT / "tests/formats/0.3.0/tuned.json", tmp_path / "here")
    monkeypatch.chdir(tmp_path / "here")

    def run_elsewhere(jobs):
        with contextlib.chdir(tmp_path / "there"):
            return [(name, pickle.loads(cloudpickle.dumps(job))()) for name, job in jobs.items()]

    monkeypatch.setattr("eeca_gym.benchmark.sweep.runner", lambda workers, ray: run_elsewhere)
    policies, small = ["run", "1*run+tuned.json"], {"episodes": 5, "channels": 3, "slots": 4}
    columns = sweep(policies, vary={"users": [3]}, quiet=True, **small)
    assert columns["score"].tolist() == [evaluate(each, users=3, **small).score for each in policies]


def test_lambdas_and_instances_that_share_a_name_are_told_apart():
    rewards = [lambda slot: slot.present * 1.0, lambda slot: slot.present * 2.0]
    columns = sweep([Fixed(0), Fixed(-1)], vary={"reward": rewards}, episodes=2, slots=2, **HERE)
    assert columns["policy"].tolist() == ["Fixed #1", "Fixed #2"] * 2
    assert [name[-2:] for name in columns["reward"]] == ["#1", "#1", "#2", "#2"]
    assert columns["mean_reward"].tolist() == [1, 1, 2, 2]
    assert (columns["score"] > 0).tolist() == [True, False] * 2


class ByRow:
    def act(self, view):
        return Action(np.arange(view.rows) % view.channels, 0)


def legend(figure):
    return {line.get_label().replace("\n", " ") for line in figure.axes[0].lines} - {"_nolegend_"}


@pytest.mark.filterwarnings("ignore:ByRow is not distributed")
def test_every_plot_marks_a_policy_that_is_not_distributed(tmp_path, figures):
    sweep([ByRow, "greedy", "optimum"], vary={"users": [2]}, episodes=2, slots=2, out=tmp_path, **HERE)
    assert {"score", "user_throughput_bps"} <= figures.keys()
    for figure in figures.values():
        assert legend(figure) == {"ByRow (not local)", "greedy", "optimum (central)"}


def test_the_schedule_of_a_bound_is_not_shown_as_an_optimum(cli, tmp_path, figures, monkeypatch):
    monkeypatch.setattr(
        "eeca_gym.benchmark.charts.save_figure", lambda figure, path: figures.update({path.stem: figure})
    )
    words = (
        "optimum",
        "random",
        "--task",
        "spatial-12",
        "--set",
        "traffic=packets",
        "--episodes",
        2,
        "--users",
        3,
    )
    printed = [
        cli("evaluate", *words, "--plot", tmp_path / "plot.png"),
        cli("sweep", *words, "--vary", "arrival_probability=0.6", "--workers", 1, "--out", tmp_path / "a"),
        cli("benchmark", *words, "--workers", 1, "--out", tmp_path / "b"),
    ]
    assert all("oracle's schedule" in each.out and "optimum" not in each.out for each in printed)
    assert all("only a bound" in each.err for each in printed[:2])
    assert {"plot", "score", "scores", "efficiency"} <= figures.keys()
    for figure in figures.values():
        shown = [each.get_text() for each in figure.findobj(Text)] + [*legend(figure)]
        assert "oracle's schedule" in " ".join(shown) and "optimum" not in " ".join(shown)


def test_a_figure_of_many_values_fits_a_page(tmp_path, figures):
    with pytest.warns(ScenarioWarning, match="16 panels at most"):
        sweep(
            "random", vary={"target_rate": range(1, 41)}, episodes=2, users=2, slots=1, out=tmp_path, **HERE
        )
    titles = [axes.get_title() for axes in figures["user_throughput_bps"].axes]
    assert (len(titles), titles[0], titles[-1]) == (16, "target rate = 1", "target rate = 40")
    assert figures["user_throughput_bps"].get_figheight() < 10
    assert len(figures["score"].axes[0].lines[-1].get_xdata()) == 40
    assert len({row["target_rate"] for row in csv_rows(tmp_path / "users.csv")}) == 40


@pytest.mark.parametrize(("label", "warnings_given"), [("\U000e0041\U000f0042", 1), ("\U0001d49c", 0)])
@pytest.mark.lengthy
def test_a_label_is_drawn_with_a_font_that_has_it_or_gets_one_warning(
    label, warnings_given, tmp_path, monkeypatch
):
    """Matplotlib ships the second in STIX, and not in its default font."""
    monkeypatch.setattr("eeca_gym.benchmark.parameter_sweep.plot_sweep", plot_only_the_score)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sweep({label: "random"}, vary={"users": [2]}, episodes=2, slots=1, out=tmp_path, **HERE)
    assert [str(each.message)[:7] for each in caught] == ["No font"] * warnings_given


def test_a_long_name_under_an_axis_is_broken_between_its_terms():
    label = _tick_label("1*tdma:frame=10,count=2+1*aloha:p=0.2", 4)
    assert label.split("\n") == ["1*tdma:", "frame=10,", "count=2+", "1*aloha:", "p=0.2"]
