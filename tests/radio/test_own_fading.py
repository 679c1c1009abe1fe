import itertools
from functools import partial

import numpy as np
import pytest
from helpers import networks, play
from own_code import rician
from scipy import stats

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario, parallel_env, trace
from eeca_gym.radio.geometry import path_gain

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")


def fades(links):
    return links.gain / links.mean_gain[..., None]


def test_it_multiplies_the_path_gain_and_shadowing_of_the_same_episodes():
    own, plain = (networks(2000, fading=f, shadowing_db=4).world.links for f in (rician, "rayleigh"))
    assert np.array_equal(own.mean_gain, plain.mean_gain)
    assert stats.kstest(np.sqrt(fades(own)[:, 3, 5]), stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("drift", [False, True])
def test_an_episode_is_the_same_for_every_policy_and_batch_and_differs_by_seed(drift):
    def met(policy, count, seed=0):
        slots = play(networks(count, seed, fading=rician, drift=drift, slots=3), policy)
        return np.array([fades(slot.links) for slot in slots])

    three = met("greedy", 3)
    assert np.array_equal(three[:, :2], met("random", 2))
    assert len(np.unique([three, met("greedy", 3, seed=1)])) == (3 if drift else 1) * 2 * 3 * 16 * 16


def test_under_drift_it_gives_every_slot_and_the_last_observation():
    def rising(rng, shape):
        return np.ones(shape) * np.arange(1, 5)[:, None, None]

    net = networks(fading=rising, drift=True, slots=3)
    links = [*(slot.links for slot in play(net, "random")), net.world.links]
    assert [fades(each).mean() for each in links] == pytest.approx([1, 2, 3, 4])


def test_it_gets_the_distances_and_the_scenario_if_it_asks():
    def levelling(rng, shape, scenario, distance_m):
        return np.ones(shape) * scenario.speed_kmh * 1e-12 / path_gain(scenario, distance_m)[:, None]

    np.testing.assert_allclose(networks(3, fading=levelling, speed_kmh=7).world.links.gain, 7e-12)
    with pytest.warns(ScenarioWarning, match="speed_kmh has no effect on your own fading"):
        make_scenario(fading=rician, drift=True, speed_kmh=7)
    with pytest.warns(ScenarioWarning, match="The speed of drift-16 has no effect on own_code:rician"):
        make_scenario("drift-16", fading=rician)
    make_scenario("drift-16", fading=levelling)
    with pytest.warns(ScenarioWarning, match="fading has no effect on given utilities"):
        make_scenario(fading=rician, utility=np.eye(2))


def test_complex_values_are_amplitudes_and_a_reused_buffer_is_copied():
    np.testing.assert_allclose(
        fades(networks(fading=lambda _, shape: np.full(shape, 3 + 4j)).world.links), 25
    )
    buffer = np.empty((16, 16))
    drawn = fades(networks(2, fading=lambda rng, _: rng.random(out=buffer)).world.links)
    assert not np.allclose(*drawn)


def returns(value, rng, shape):
    return value(shape)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda shape: np.ones(shape[::-1]), r"returned shape \(2, 3\). Return shape \(3, 2\)"),
        (lambda shape: np.ones(shape[1]), r"returned shape \(2,\)"),
        (lambda shape: 1.0, r"returned shape \(\)"),
        (lambda shape: None, "returned None"),
        (lambda shape: [[1, 2], [3]], "Return an array of numbers"),
        (lambda shape: np.ma.masked_less(np.ones(shape), 2), "Return an array of numbers"),
        (lambda shape: np.full(shape, np.nan), "returned nan"),
        (lambda shape: np.full(shape, np.inf), "returned inf"),
        (lambda shape: np.full(shape, -3), "returned -3. Return linear power gains"),
        (lambda shape: np.full(shape, 1e20j), r"returned 1e\+40"),
        (lambda shape: 1 / 0, r"raised ZeroDivisionError at test_own_fading.py, line \d+"),
        (np.random.default_rng(0).random, "gave two results for one episode"),
        (lambda shape, calls=itertools.count(1): np.full(shape, next(calls)), "keep no state"),  # noqa: B008
    ],
)
def test_a_bad_result_is_refused_by_name(value, message):
    with pytest.raises(InputError, match=f"The fading <test_own_fading:returns.*{message}"):
        evaluate("greedy", fading=partial(returns, value), users=3, channels=2, episodes=2)


def test_whole_gains_given_as_fading_are_named():
    with pytest.warns(ScenarioWarning) as caught:
        evaluate("greedy", fading=lambda rng, shape: np.full(shape, 1e-11), episodes=2)
    assert "averages 1e-11" in str(caught[0].message) and "Every link is in outage" in str(caught[1].message)


def test_a_long_drifting_episode_counts_against_the_memory_limit():
    with pytest.raises(InputError, match="memory limit"):
        make_scenario(fading=rician, drift=True, slots=10**7)


def steeper(rng, shape, distance_m):
    return rng.exponential(size=shape) * (distance_m[:, None] / 340) ** -2


@pytest.mark.parametrize("use", [evaluate, trace, lambda _, **settings: parallel_env(**settings)])
@pytest.mark.parametrize("fading", [steeper, lambda rng, shape: rng.exponential(0.3, shape)])
def test_a_fading_that_changes_the_path_loss_warns(use, fading):
    with pytest.warns(ScenarioWarning, match="on long ones, not 1"):
        use("greedy", fading=fading, slots=1)


@pytest.mark.parametrize("users", [1, 16, 300])
def test_a_heavy_tail_with_mean_one_does_not(users):
    def shadowed(rng, shape, spread=1.38):  # 6 dB on each link
        return rng.exponential(size=shape) * rng.lognormal(-(spread**2) / 2, spread, (shape[0], 1))

    assert parallel_env(fading=shadowed, users=users, channels=2).scenario.users == users
