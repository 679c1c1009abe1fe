import numpy as np
import own_models
import pytest

from eeca_gym import AddOn, InputError, Metric, check_addon

SMALL = {"users": 3, "channels": 4, "slots": 6}
pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


class Counting(AddOn):
    def start(self, slot):
        self.count = np.zeros(slot.shape)

    def update(self, slot):
        self.count = self.count + slot.sent


class Unseeded(Counting):
    def lose(self, slot):
        return np.random.default_rng().random(slot.shape) < 0.5


class RarelyShownDraws(Counting):
    def start(self, slot):
        self.count = np.random.default_rng().random(slot.shape)


class OwnGenerator(AddOn):
    def start(self, slot):
        self.rng = np.random.default_rng(0)

    def lose(self, slot):
        return self.rng.random(slot.shape) < 0.5


class MeanOverTheBatch(Counting):
    def update(self, slot):
        self.count = self.count + slot.utility.mean()


class FirstNetworkForAll(AddOn):
    def lose(self, slot):
        return slot.random()[:1] < 0.5


class StateOnTheClass(AddOn):
    def start(self, slot):
        type(self).busy = np.zeros(slot.shape, bool)

    def restrict(self, slot):
        slot.silence(self.busy)

    def update(self, slot):
        type(self).busy = slot.won


class StateInAClosure(AddOn):
    def start(self, slot):
        self.own_calls = [0]
        self.count = lambda calls=self.own_calls: calls.append(0) or len(calls)  # a copy shares this list

    def lose(self, slot):
        return self.count() % 5 == 0


class SwappedAxes(AddOn):
    def restrict(self, slot):
        slot.silence(slot.present.T)


class SteeredThroughMeasure(AddOn):
    metrics = (Metric("x"),)
    resting = False

    def disturb(self, slot):
        slot.remove_users(self.resting)

    def measure(self, slot):
        self.resting = slot.won
        return {"x": 0}


class TableOfFive(Counting):
    def start(self, slot):
        super().start(slot)
        self.table = np.arange(5.0)


@pytest.mark.parametrize(
    ("addon", "message"),
    [
        (Unseeded, "played again. Draw only from slot.random"),
        (RarelyShownDraws, "self.count differs when the same episodes"),
        (OwnGenerator, "depends on the other networks"),
        (MeanOverTheBatch, "in slot 0, self.count depends on the other networks"),
        (FirstNetworkForAll, "depends on the other networks"),
        (StateOnTheClass, "another batch is played at the same time"),
        (StateInAClosure, "when slots are replayed"),
        (SwappedAxes, r"has shape \(3, 5\), but must have shape \(5, 3\)"),
        (SteeredThroughMeasure, "who is absent depends on the policy"),
        ([], "Give check_addon an add-on"),
    ],
)
def test_each_kind_of_fault_is_caught(addon, message):
    with pytest.raises(InputError, match=message):
        check_addon(addon, **SMALL)


@pytest.mark.parametrize("task", ["ee-16", "traffic-16", "power-12"])
def test_sound_add_ons_pass(task):
    sound = [each for each in vars(own_models).values() if getattr(each, "__base__", None) is AddOn]
    assert len(sound) == 9 and check_addon([*sound, TableOfFive], task, **SMALL) is None
