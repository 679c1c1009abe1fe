"""Training several seeds in one command."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, checkpoint, cut_after

from eeca_gym import InputError, evaluate, make_scenario
from eeca_gym.learning import seeds, train
from eeca_gym.learning.config import Recipe

SMALL = {"users": 4, "channels": 4, "slots": 8}
QUICK = {"steps": 2000, "agents": 64, "evaluations": 4, "evaluation_episodes": 5, "quiet": True}


def runs(folder):
    return sorted(run.name for run in folder.glob("seed-*"))


@pytest.mark.lengthy
def test_each_seed_is_the_run_that_it_would_be_alone(tmp_path):
    with ThreadPoolExecutor() as threads:  # where signals cannot be handled
        folder = threads.submit(train, SMALL, tmp_path / "both", seeds=[7, 2], workers=2, **QUICK).result()
    assert runs(folder) == ["seed-2", "seed-7"]
    alone = train(SMALL, tmp_path / "alone", seed=7, **QUICK)
    np.testing.assert_equal(checkpoint(folder / "seed-7"), checkpoint(alone))
    with pytest.raises(InputError, match=r"holds several runs\. Give one, such as .*seed-2"):
        evaluate(folder)


@pytest.mark.lengthy
def test_resuming_finishes_the_seeds_that_were_cut_or_never_began(tmp_path, monkeypatch, cli):
    gains = np.random.default_rng(0).exponential(1e-10, (50, 4, 4))
    request = {"gains": gains, "units": "linear", "slots": 8, "seeds": 2, "workers": 1} | QUICK
    whole = train("ee-16", tmp_path / "whole", **request)
    with cut_after(2, monkeypatch):
        train("ee-16", tmp_path / "cut", **request)
    assert runs(tmp_path / "cut") == ["seed-0"]
    assert (
        "seed-1 has no weights.npz" in cli("benchmark", tmp_path / "cut", "--out", tmp_path / "b", code=2).err
    )

    cli("train", "--out", tmp_path / "cut", "--resume", "--workers", 1)
    for run in ("seed-0", "seed-1"):
        np.testing.assert_equal(checkpoint(tmp_path / "cut" / run), checkpoint(whole / run))


@pytest.mark.lengthy
def test_resuming_can_add_seeds_but_not_drop_or_mix_them(tmp_path):
    options = {"out": tmp_path, "resume": True, "workers": 1, "quiet": True}
    train(SMALL, **options | QUICK, seeds=1)
    first = checkpoint(tmp_path / "seed-0")
    train(**options, seeds=2)
    assert runs(tmp_path) == ["seed-0", "seed-1"]
    np.testing.assert_equal(checkpoint(tmp_path / "seed-0"), first)
    for settings, message in (
        ({"seeds": [1]}, "different run .*its seeds"),
        ({"width": 5}, "different run .*its width"),
        ({"seed": 1}, "List them all in seeds"),
        ({"resume": False, "task": SMALL, "seeds": 2} | QUICK, "Add --resume"),
        ({"out": tmp_path / "seed-0", "seeds": 2}, "different run .*its seed"),
    ):
        with pytest.raises(InputError, match=message):
            train(**options | settings)


@pytest.mark.parametrize(("words", "seeds"), [("2", [0, 1]), ("4 3", [3, 4]), ("4,3", [3, 4]), ("5,", [5])])
def test_the_flag_takes_a_count_or_a_list(words, seeds, cli, tmp_path):
    flags = "--users 2 --channels 2 --slots 2 --steps 1 --workers 1"
    printed = cli("train", "--seeds", *words.split(), *flags.split(), "--out", tmp_path).out
    assert json.loads((tmp_path / "settings.json").read_text())["seeds"] == seeds
    assert runs(tmp_path) == [f"seed-{seed}" for seed in seeds] and f"seed-{seeds[-1]}: Kept" in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--seeds 0", "number of seeds"),
        ("--seeds 1 1", "each once"),
        ("--seeds 0-4", "such as 3,4"),
        ("--seeds 2 --seed 1", "single run"),
        ("--seeds 2 --workers 0", "workers must be"),
        ("--seeds 2 --algorithm sac", "algorithm"),
        ("--workers 2", "Add --seeds"),
        ("--ray auto", "Add --seeds"),
    ],
)
def test_bad_input_fails_before_anything_is_written(flags, message, cli, tmp_path):
    assert message in cli("train", *flags.split(), "--out", tmp_path / "run", code=2).err
    assert not (tmp_path / "run").exists()


def test_a_node_imitates_only_the_policy_that_was_named(tmp_path, monkeypatch):
    for folder, stored in (("here", "v2/lean-ppo"), ("there", "v1/ppo")):
        shutil.copytree(ROOT / "tests/formats" / stored, tmp_path / folder / "run")
    scenario, recipe = make_scenario(), Recipe(imitate="run")
    monkeypatch.chdir(tmp_path / "here")
    named = seeds._describe_teacher(scenario, recipe)
    monkeypatch.chdir(tmp_path / "there")
    monkeypatch.setattr(seeds, "_train_seed", lambda *arguments: seeds._describe_teacher(scenario, recipe))
    assert (
        seeds._train_with_same_teacher(named, str(tmp_path / "here"), scenario, recipe, tmp_path, 0) == named
    )
    with pytest.raises(InputError, match="holds another policy than here"):
        seeds._train_with_same_teacher(
            named, str(tmp_path / "not on this node"), scenario, recipe, tmp_path, 0
        )
