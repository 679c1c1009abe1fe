import pytest
from helpers import csv_rows
from scipy import stats

from eeca_gym.paper.figures import Panel, _draw_panel
from eeca_gym.paper.trials import run_trials
from eeca_gym.storage.plots import new_figure


@pytest.mark.lengthy
def test_the_papers_figures_stay_near_their_known_values(cli, tmp_path):
    cli("paper", "--trials", 600, "--max-users", 10, "--workers", 1, "--out", tmp_path)
    assert len(list(tmp_path.glob("figure*.png"))) == len(list(tmp_path.glob("figure*.csv"))) == 4
    table = {(row["sweep"], row["method"]): row for row in csv_rows(tmp_path / "summary.csv")}
    for sweep, method, quantity, expected, tolerance in [
        ("rayleigh", "fast-matching", "gee_ratio", 0.812, 0.02),
        ("rayleigh", "greedy", "gee_ratio", 0.672, 0.03),
        ("rayleigh-ee", "fast-matching", "utility_ratio", 0.929, 0.01),
        ("rayleigh-ee", "greedy", "utility_ratio", 0.964, 0.01),
        ("rayleigh", "fast-matching", "slots", 11.0, 0.3),
        ("epa", "fast-matching", "fallback_share", 0.07, 0.03),
    ]:
        assert float(table[sweep, method][quantity]) == pytest.approx(expected, abs=tolerance)


def test_the_papers_trials_follow_the_seed_and_get_scipys_standard_error(cli, tmp_path):
    cli("paper", "--trials", 30, "--max-users", 10, "--workers", 1, "--seed", 4, "--out", tmp_path)
    row = next(
        r for r in csv_rows(tmp_path / "summary.csv") if (r["sweep"], r["method"]) == ("epa", "auction")
    )
    slots, others = (run_trials("epa", 10, seed, 0, 30)["slots"][:, 1] for seed in (4, 0))
    assert float(row["slots"]) == pytest.approx(slots.mean(), rel=1e-5) and slots.mean() != others.mean()
    assert float(row["slots_se"]) == pytest.approx(stats.sem(slots), rel=0.05)


def test_the_papers_bars_are_students_and_absent_where_fallbacks_are_rare():
    point = {"method": "fast-matching", "slots": 100, "slots_se": 2, "trials": 30}
    points = [point | {"users": 10, "fallback_share": 0.1}, point | {"users": 20, "fallback_share": 0.9}]
    _, (axes,) = new_figure()
    _draw_panel(axes, Panel("epa", "slots"), points)
    rare, common = axes.containers[0].lines[2][0].get_segments()
    assert not len(rare) and common[:, 1] == pytest.approx(stats.t.interval(0.95, 29, 100, 2))
