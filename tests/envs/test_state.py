"""The named parts of the global state, in every environment that has one."""

import gymnasium
import numpy as np
import pytest
from helpers import networks, play

from eeca_gym import TASKS, AddOn, InputError, parallel_env, split_observation, split_state
from eeca_gym.learning import SharedPolicyVecEnv


class Listener(AddOn):
    features = ("hears", "level")
    channel_features = ("mask",)

    def observe(self, slot):
        return {"level": 0.25, "hears": 0.5, "mask": 0.75}


EVERYTHING = {"task": "queues-12", "knowledge": "sampled", "battery_j": 1e-3, "fairness_alpha": 1}
EVERYTHING |= {"user_ids": True, "feedback": "channel", "leave_probability": 0.1, "addons": [Listener]}


@pytest.mark.parametrize("settings", [*({"task": task} for task in TASKS), EVERYTHING], ids=[*TASKS, "all"])
def test_each_part_holds_what_its_name_says(settings):
    net = networks(2, slots=3, **settings)
    last = play(net, "random")[-1]
    parts = split_state(net.state(), net.scenario)
    assert parts.pop("utility") == pytest.approx(net.world.links.foreseeable, abs=1e-6)
    assert np.array_equal(parts.pop("won").any(axis=2), last.assignment >= 0)
    assert np.array_equal(parts.pop("present"), ~net.world.absent)
    assert np.array_equal(parts.pop("outside"), net.world.outside)
    assert parts.pop("bid") == pytest.approx(np.clip(1 - last.onset, 0, 1), abs=1e-6)
    assert parts.pop("elapsed").tolist() == [1, 1]
    if net.scenario.sampled:
        assert parts.pop("estimated_utility") == pytest.approx(net.csi.links.utility, abs=1e-6)
    if net.scenario.spatial:
        hears = parts.pop("network hears" if net.scenario.addons else "hears")
        assert np.array_equal(hears, net.world.links.hears)
        assert np.isin(np.einsum("bnnk->bnk", parts.pop("cross_gain")), [0, 0.5]).all()
    observed = split_observation(net.observe(), net.scenario)
    for name, values in parts.items():
        assert np.array_equal(values, observed[name]), name


def test_the_batched_environments_give_the_states_of_single_ones():
    task = {"task": "spatial-12", "users": 3}
    vector, shared = (
        gymnasium.make_vec("eeca_gym/Network-v0", 2, **task),
        SharedPolicyVecEnv(networks=2, **task),
    )
    actions = np.array([0, 1, 0, 1, 2, 0, 1, 0, 0])
    vector.reset(seed=4)
    vector.step(np.tile(actions, (2, 1)))
    shared.seed(4)
    shared.reset()
    shared.step(np.tile(actions, 2).reshape(6, 3))
    assert vector.state() in vector.state_space and shared.state()[0] in shared.state_space
    for copy in range(2):
        env, joint = parallel_env(**task), gymnasium.make("eeca_gym/Network-v0", **task)
        for each in (env, joint):
            each.reset(seed=4, options={"episode": copy})
        env.step(dict(zip(env.agents, actions.reshape(3, 3), strict=True)))
        joint.step(actions)
        for state in (joint.state(), vector.state()[copy], *shared.state()[3 * copy : 3 * copy + 3]):
            assert np.array_equal(state, env.state())
    with pytest.raises(InputError, match="a state of this scenario has"):
        split_state(env.state(), TASKS["ee-16"])
