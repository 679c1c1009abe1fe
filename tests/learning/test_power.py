import numpy as np
import pytest
from helpers import checkpoint, cut_after

from eeca_gym import InputError, evaluate
from eeca_gym.learning import train

SMALL = {"users": 4, "slots": 8}
BRIEF = {"agents": 128, "evaluations": 2, "evaluation_episodes": 10, "quiet": True}


@pytest.mark.parametrize(
    "recipe",
    [{"steps": 20_000, "mappo": {"batch_size": 256}}, {"steps": 20_000, "algorithm": "ppo"}],
    ids=["lean-mappo", "ppo"],
)
@pytest.mark.lengthy
def test_a_short_training_learns_to_lower_its_power(recipe, tmp_path):
    folder = train("power-12", tmp_path, **SMALL | BRIEF | recipe)
    learned, random = (evaluate(policy, "power-12", 20, **SMALL) for policy in (folder, "random"))
    assert learned.score > random.score + 0.3 and learned.power_w < 0.01 and learned.default_power_share == 0
    with pytest.raises(InputError, match="trained to observe snr, rate"):
        evaluate(folder, "spatial-12", 1)


@pytest.mark.lengthy
def test_a_run_on_cells_20_resumes_without_being_told_its_functions(tmp_path, monkeypatch):
    settings = BRIEF | {"slots": 3, "steps": 700, "evaluation_episodes": 1}
    whole = train("cells-20", tmp_path / "whole", **settings)
    with cut_after(2, monkeypatch):
        train("cells-20", tmp_path / "cut", **settings)
    resumed = checkpoint(train(out=tmp_path / "cut", resume=True, quiet=True))
    assert all(np.array_equal(array, resumed[name]) for name, array in checkpoint(whole).items())


@pytest.mark.parametrize(
    "recipe",
    [{"algorithm": "lean-ppo"}, {"algorithm": "dqn"}, {"imitate": "priced-response"}, {"actions": "timers"}],
)
def test_trainers_without_a_power_are_refused_before_anything_is_written(recipe, tmp_path):
    with pytest.raises(InputError, match=r"cannot choose a power\. Train lean-mappo, ppo or a2c"):
        train("power-12", tmp_path / "run", **recipe)
    assert not (tmp_path / "run").exists()
