"""Our statistics against rliable's own, and our exports in rliable and marl-eval."""

import json

import numpy as np
import pytest

from eeca_gym.benchmark.comparisons import interquartile_mean, probability_of_improvement

pytestmark = pytest.mark.integration


def by_rliable(scores, metric):
    from rliable import library

    np.random.seed(0)  # noqa: NPY002 rliable draws from the global generator
    point, interval = library.get_interval_estimates({"": scores}, metric, reps=2000)
    return float(point[""]), *interval[""].ravel()


def test_estimates_and_intervals_agree():
    from rliable import metrics

    rng = np.random.default_rng(0)
    first, second = rng.normal([0.5, 0.7, 0.9], 0.1, (7, 3)), rng.normal([0.5, 0.6, 0.8], 0.1, (5, 3))
    for ours, theirs, slack in (
        (interquartile_mean(first), by_rliable(first, metrics.aggregate_iqm), 0.005),
        (
            probability_of_improvement(first, second),
            by_rliable((first, second), metrics.probability_of_improvement),
            0.02,
        ),
    ):
        assert ours.value == pytest.approx(theirs[0]) and ours == pytest.approx(theirs, abs=slack)
        assert ours.high - ours.low > 10 * slack


def test_rliable_reads_the_export(cli, tmp_path):
    from rliable import metrics

    seeds = [f"auction:epsilon={step}" for step in (0.05, 0.2, 0.5)]
    flags = "--task ee-16 --task gee-16 --episodes 10 --workers 1"
    cli("benchmark", "auction", "--seeds-of", "bids", *seeds, *flags.split(), "--out", tmp_path)
    (ours,) = json.loads((tmp_path / "results.json").read_text())["comparisons"]
    scores = dict(np.load(tmp_path / "rliable.npz"))
    for row in ours["iqm"]:
        assert row["value"] == pytest.approx(metrics.aggregate_iqm(scores[row["policy"]]))
    for row in ours["probability_of_improvement"]:
        pair = scores[row["policy"]], scores[row["against"]]
        assert row["value"] == pytest.approx(metrics.probability_of_improvement(*pair))


def test_marl_eval_reads_the_export_whatever_the_names(cli, tmp_path):
    from marl_eval.utils import data_processing_utils as marl_eval

    words = (
        "auction:epsilon=0.1,restart=8 greedy --seeds-of Greedy random aloha --seeds-of extra dcf auction "
        "--task ee-16 --task gee-16 --episodes 5 --workers 1 --out"
    )
    cli("benchmark", *words.split(), tmp_path)
    processed = marl_eval.data_process_pipeline(json.loads((tmp_path / "marl-eval.json").read_text()), [])
    assert marl_eval.get_and_aggregate_data_single_task(processed, "score", [], "ee-16", "eeca-gym")
    theirs = marl_eval.create_matrices_for_rliable(processed, "eeca-gym", [])[0]["mean_score"]
    ours = dict(np.load(tmp_path / "rliable.npz"))
    assert list(theirs)[:4] == ["auction:epsilon=0.1;restart=8", "greedy", "greedy'", "extra'"]
    for read, scores in zip(theirs.values(), ours.values(), strict=True):
        assert read == pytest.approx(np.broadcast_to(scores, (2, 2)), abs=1e-6)
