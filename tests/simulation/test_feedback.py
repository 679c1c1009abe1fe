"""What a radio learns under each kind of feedback, and that nothing else reaches it.

The tests of leaks play many copies of one episode. User 0 acts the same in every copy, and the other users
differ. Wherever user 0 has had the same feedback, everything that it knows must be the same too.
"""

from collections import defaultdict

import numpy as np
import own_models
import pytest
from helpers import known_to_user_0, networks, step

from eeca_gym import Action, Policy, evaluate, make_scenario, split_observation
from eeca_gym._internal import randomness
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
COPIES, USERS, CHANNELS = 48, 4, 2
_SMALL = {"users": USERS, "channels": CHANNELS, "slots": 4, "user_ids": True}
_CROWDED = {"medium": "spatial", "area_m": 150, "max_distance_m": 100, "target_rate": 3}
MODELS = {
    "plain": {},
    "mini-slots": {"minislots": 2, "miss_probability": 0.1, "false_alarm_probability": 0.1},
    "given utilities": {"utility": np.full((USERS, CHANNELS), 0.5)},
    "sampled gains": {"knowledge": "sampled", "fairness_alpha": 1},
    "spatial": _CROWDED | {"fairness_alpha": 2},
    "spatial, sampled": _CROWDED | {"knowledge": "sampled", "objective": "gee"},
    "packets": _CROWDED | {"traffic": "packets", "arrival_probability": 0.9},
    "chosen power": _CROWDED | {"power": "chosen", "fairness_alpha": 1},
    "shared energy": _CROWDED | {"power": "chosen", "objective": "gee"},
    "batches": _CROWDED | {"power": "chosen", "traffic": "packets", "arrival_probability": 0.9},
    "age": {"objective": "age", "traffic": "packets", "arrival_probability": 0.9},
    "own objective": _CROWDED | {"objective": own_models.profit},
}


def decision_of_copies(net, rng, own_channel, other_channels, with_timers=False):
    """Return a decision in which user 0 acts the same in every copy, and the other users act at random."""
    channel, backoff = rng.choice(other_channels, (COPIES, USERS)), rng.random((COPIES, USERS))
    channel[:, 0], backoff[:, 0] = own_channel, 0.4
    decision = Decision(channel, backoff, np.zeros((COPIES, USERS), bool))
    if with_timers:
        decision = decision.as_timers(CHANNELS)
        decision.backoff[:, 0] = 0.4, 0.7
    if net.scenario.power == "target":
        return decision
    share = rng.random((COPIES, USERS))
    share[:, 0] = 0.5
    return decision._replace(further={"power_w": share * net.scenario.max_power_w})


def differences(net, slot, copies):
    """Return the names of the things that user 0 knows, and that differ between these copies."""
    known = known_to_user_0(net) | {"individual reward": rewards(slot)[:, 0]}
    by_copy = {name: value[copies] for name, value in known.items() if np.ndim(value)}
    return [
        name
        for name, value in by_copy.items()
        if not np.array_equal(value, np.broadcast_to(value[0], value.shape), equal_nan=True)
    ]


def leaks_past_acknowledgements(scenario, with_timers=False):
    """Return what differs between copies in which user 0 has delivered the same in every slot."""
    net, rng = Networks(scenario, 1, np.zeros(COPIES, int)), np.random.default_rng(0)
    acknowledgements, leaks = [() for _ in range(COPIES)], set()
    for own_channel in 0, 1, -1, 0:
        slot = net.step(decision_of_copies(net, rng, own_channel, [-1, -1, 0, 1], with_timers))
        copies_by_history = defaultdict(list)
        for copy in range(COPIES):
            packets = slot.delivered_packets[copy, 0].sum()
            acknowledgements[copy] += (packets, packets and slot.channel[copy, 0])
            copies_by_history[acknowledgements[copy]].append(copy)
        for copies in copies_by_history.values():
            leaks.update(differences(net, slot, copies))
    assert max(map(len, copies_by_history.values())) > 3
    return leaks


@pytest.mark.parametrize("access", ["one channel", "timers", "no carrier sensing"])
@pytest.mark.parametrize("model", MODELS)
def test_with_acknowledgements_a_radio_knows_only_what_it_has_delivered(model, access):
    settings = _SMALL | MODELS[model] | {"carrier_sense": access != "no carrier sensing"}
    assert leaks_past_acknowledgements(make_scenario(**settings, feedback="ack"), access == "timers") == set()
    with_full_feedback = leaks_past_acknowledgements(make_scenario(**settings), access == "timers")
    assert {"observation", "onset"} <= with_full_feedback


@pytest.mark.parametrize("carrier_sense", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_a_radio_that_hears_one_channel_knows_nothing_of_the_other(model, carrier_sense):
    def leaks(feedback):
        scenario = make_scenario(**_SMALL | MODELS[model], carrier_sense=carrier_sense, feedback=feedback)
        net, rng, found = Networks(scenario, 1, np.zeros(COPIES, int)), np.random.default_rng(0), set()
        for own_channel in -1, 0, -1, 0:
            slot = net.step(decision_of_copies(net, rng, own_channel, [-1, 1]))
            found.update(differences(net, slot, slice(None)))
        return found

    assert leaks("channel") == set() and {"observation", "onset"} <= leaks("all")


@pytest.mark.parametrize("feedback", ["ack", "channel"])
def test_a_primary_user_on_a_channel_that_is_not_heard_stays_hidden(feedback):
    def known(busy):
        net = networks(**_SMALL, feedback=feedback, outside=np.tile([False, busy], (4, 1)))
        step(net, [0, -1, -1, -1], 0.5)
        return known_to_user_0(net)

    np.testing.assert_equal(known(True), known(False))


def test_with_acknowledgements_a_primary_user_looks_like_another_radio():
    jammed = networks(**_SMALL, feedback="ack", outside=np.tile([True, False], (4, 1)))
    free = networks(**_SMALL, feedback="ack", outside=np.zeros((4, 2)))
    assert step(jammed, [0, -1, -1, -1], 0.5).outcome[0, 0] == DEFERRED
    assert step(free, [0, 0, -1, -1], [0.5, 0.1, 0, 0]).outcome[0, 0] == DEFERRED
    np.testing.assert_equal(known_to_user_0(jammed), known_to_user_0(free))


@pytest.mark.parametrize("feedback", ["all", "channel", "ack"])
@pytest.mark.parametrize("model", [name for name in MODELS if name != "shared energy"])
def test_the_number_of_radios_does_not_reach_a_radio(monkeypatch, model, feedback):
    """The copies differ only in who is absent. A shared energy is left out, since it counts every radio."""
    uniform, rng = randomness.uniform, np.random.default_rng(0)

    def with_other_absences(keys, stream, slot, *shape):
        draws = uniform(keys, stream, slot, *shape)
        return rng.random(draws.shape) if stream == randomness.named_stream("min_users") else draws

    monkeypatch.setattr(randomness, "uniform", with_other_absences)
    scenario = make_scenario(**_SMALL | MODELS[model], feedback=feedback, min_users=1, keep_user_0=True)
    net = Networks(scenario, 1, np.zeros(COPIES, int))
    assert set((~net.world.absent).sum(axis=1)) == {1, 2, 3, 4}
    for own_channel in 0, -1, 1:
        slot = net.step(decision_of_copies(net, rng, own_channel, [-1]))
        assert differences(net, slot, slice(None)) == [] and View(net).users == USERS


def features_of(net, user):
    return {
        name: part.tolist() for name, part in split_observation(net.observe()[0, user], net.scenario).items()
    }


def test_a_radio_tells_the_four_states_of_its_channel_apart():
    trace = np.zeros((6, 2))
    trace[3, 1] = 1
    net = networks(task="ack-8", users=3, min_users=None, slots=6, feedback="channel", outside=trace)

    def heard_by_user_0(*channels):
        step(net, channels, 0)
        heard = features_of(net, 0)
        return [heard[name] for name in ("sensed", "busy", "outside", "heard_success", "heard_collision")]

    assert heard_by_user_0(-1, 0, 1) == [[1, 0], [1, 0], [0, 0], 1, 0]  # At first it listens to channel 0.
    assert heard_by_user_0(1, 1, 0) == [[0, 1], [0, 1], [0, 0], 0, 1]
    assert heard_by_user_0(-1, 0, 0) == [[0, 1], [0, 0], [0, 0], 0, 0]  # It stays on the channel it picked.
    assert heard_by_user_0(-1, 0, -1) == [[0, 1], [0, 1], [0, 1], 0, 0]
    assert heard_by_user_0(0, -1, 1) == [[1, 0], [1, 0], [0, 0], 1, 0]
    # Channel 0 was heard busy in the first and the last slot, and its average did not move in between.
    assert features_of(net, 0)["average_bid"][0] == 0.25 * 0.75 + 0.25


def test_with_carrier_sensing_a_radio_hears_the_onset_on_its_one_channel():
    net = networks(users=3, channels=2, feedback="channel")
    step(net, [1, 1, 0], [0.75, 0.25, 0.5])
    assert View(net).onset.tolist() == [[np.inf, 0.25], [np.inf, 0.25], [0.5, np.inf]]


@pytest.mark.parametrize("feedback", ["all", "channel", "ack"])
def test_a_sleeping_radio_hears_nothing(feedback):
    net = networks(task="traffic-16", users=2, channels=1, arrival_probability=1, feedback=feedback)
    assert step(net, [-1, 0], 0.5).outcome[0, 1] == WON
    heard = features_of(net, 0)
    assert not np.any([heard["busy"], heard["bid"], heard.get("sensed", [0])]) and not heard.get(
        "heard_success"
    )


def test_with_acknowledgements_deferring_colliding_and_outage_look_alike():
    utility = [[1.0, 1.0], [1.0, 1.0], [1.0, 1.0], [1.0, 0.0]]
    net = networks(utility=utility, feedback="ack", minislots=4)
    assert step(net, [0, 0, 0, 1], [0, 0, 0.5, 0]).outcome.tolist() == [[COLLIDED, COLLIDED, DEFERRED, WON]]
    view = View(net)
    assert view.collided.all() and not view.won.any() and np.isinf(view.onset).all()


class Listener(Policy):
    """Send only if the last slot was heard to be idle."""

    def act(self, view):
        return Action(np.where(np.isinf(view.onset[:, 0]), 0, -1), 0)


@pytest.mark.parametrize(("feedback", "deliveries"), [("channel", 0.5), ("ack", 1)])
def test_a_policy_cannot_react_to_what_the_feedback_hides(feedback, deliveries):
    result = evaluate(Listener(), "ack-8", 2, users=1, min_users=None, channels=1, feedback=feedback)
    assert result.user_utility == [deliveries]
