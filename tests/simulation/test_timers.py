import copy

import gymnasium
import numpy as np
import pytest
import reference
from helpers import networks, random_settings, random_step, random_timers, running, with_utility
from reference import COLLIDED, DEFERRED, SILENT, WON

import eeca_gym
from eeca_gym import Action, InputError, Policy, Timers, evaluate
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.rewards import rewards

OFF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


def race(net, backoff):
    return net.step(Decision(None, np.array(backoff, float), np.zeros(len(backoff), bool)))


def test_a_user_takes_its_first_quiet_channel_and_drops_its_other_timers():
    slot = race(networks(users=4, channels=2), [[0.1, 0.2], [0.3, 0.5], [0.7, 0.6], [OFF, OFF]])
    assert slot.outcome[0].tolist() == [WON, WON, DEFERRED, SILENT]
    assert (slot.channel[0].tolist(), slot.onset[0].tolist()) == ([0, 1, 1, -1], [0.1, 0.5])


def test_within_a_minislot_a_user_takes_its_earliest_timer_and_rivals_collide():
    slot = race(networks(users=2, channels=2, minislots=2), [[0.4, 0.3], [0.6, 0.1]])
    assert (slot.channel[0].tolist(), slot.outcome[0].tolist()) == ([1, 1], [COLLIDED] * 2)


@pytest.mark.parametrize("seed", range(40))
def test_timers_match_the_plain_reference(seed):
    net, rng = networks(2, seed, **random_settings(seed)), np.random.default_rng(seed)
    world = net.world
    while not net.finished:
        action, outside, number = random_timers(net, rng), world.outside, world.slot
        slot = net.step(action)
        for b, key in enumerate(world.keys):
            timers = running(action.backoff[b], slot.absent[b]), action.defer_any[b]
            channel, outcome, heard = reference.timer_medium(net.scenario, key, number, outside[b], *timers)
            assert (slot.channel[b].tolist(), slot.outcome[b].tolist()) == (channel, outcome)
            assert (slot.heard[b] == heard).all()


@pytest.mark.parametrize("seed", range(20))
def test_one_timer_is_the_action_of_one_channel(seed):
    net, twin = (networks(3, seed, **random_settings(seed)) for _ in range(2))
    rng = np.random.default_rng(seed)
    while not net.finished:
        action, slot = random_step(net, rng)
        other = twin.step(Decision(*action).as_timers(net.scenario.channels))
        assert np.array_equal(rewards(slot), rewards(other)) and np.array_equal(net.observe(), twin.observe())


@pytest.mark.parametrize("seed", range(10))
def test_marginal_counts_the_whole_chain_of_displaced_users(seed):
    net = networks(3, seed, **random_settings(seed) | {"reward": "marginal"})
    action, users = random_timers(net, np.random.default_rng(seed)), net.scenario.users
    without = [copy.deepcopy(net).step(action.silenced(np.arange(users) == n)) for n in range(users)]
    slot = net.step(action)
    expected = [(slot.earned - other.earned).sum(axis=1) for other in without]
    assert pytest.approx(np.array(expected)) == rewards(slot).T


def test_difference_charges_what_the_displaced_user_lost_by_moving():
    net = with_utility([[0.9, 0.1], [0.8, 0.5]], reward="difference")
    assert rewards(race(net, [[0.1, 0.9], [0.2, 0.5]]))[0] == pytest.approx([0.9 - (0.8 - 0.5), 0.5])


class ByUtility(Policy):
    def act(self, view):
        return Timers(np.where(view.utility > 0, 1 - view.utility, OFF))


def test_a_function_and_every_environment_mean_the_same_as_a_policy():
    def by_utility(observations):
        return 1 - 2 * observations[..., :3]

    settings = {"users": 4, "channels": 3, "slots": 1}
    expected = evaluate(ByUtility(), episodes=1, **settings).user_utility
    settings["actions"] = "timers"
    assert evaluate(by_utility, episodes=1, **settings).user_utility == expected

    env = eeca_gym.parallel_env(**settings)
    actions = {agent: by_utility(seen) for agent, seen in env.reset(seed=0)[0].items()}
    assert list(env.step(actions)[1].values()) == expected
    joint = np.concatenate(list(actions.values()))
    for env, action, reward in [
        (gymnasium.make("eeca_gym/Network-v0", **settings), joint, np.mean(expected)),
        (gymnasium.make_vec("eeca_gym/Network-v0", 1, **settings), joint[None], np.mean(expected)),
        (gymnasium.make("eeca_gym/User-v0", others=ByUtility(), **settings), joint[:3], expected[0]),
    ]:
        env.reset(seed=0)
        assert env.step(action)[1] == pytest.approx(reward)


def test_both_kinds_of_radio_share_a_network():
    class FirstChannel(Policy):
        def act(self, view):
            return Action(0, 0)

    utility = [[0.9, 0.5], [0.3, 0.1]]
    assert evaluate([ByUtility(), FirstChannel()], utility=utility, episodes=1).user_utility == pytest.approx(
        [0.5, 0.3]
    )


@pytest.mark.parametrize(
    ("backoff", "message"),
    [
        (np.zeros(2), r"shape \(2, 2\)"),
        (np.full((2, 2), 1.5), "inf for a timer that is off"),
        (np.full((2, 2), np.nan), "nan"),
    ],
)
def test_bad_timers_are_refused(backoff, message):
    class Bad(Policy):
        def act(self, view):
            return Timers(backoff)

    with pytest.raises(InputError, match=message):
        evaluate(Bad(), users=2, channels=2, episodes=1)
