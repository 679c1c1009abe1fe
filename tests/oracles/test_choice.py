import itertools

import numpy as np
import pytest
from own_models import Erasures, PowerCap, Quota, RestAfterSending, Sleep, SweepingJammer, mcs, profit

from eeca_gym import InputError, evaluate, make_scenario, trace
from eeca_gym.oracles.choice import yardstick_of

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
GEE = {"power": "chosen", "objective": "gee"}
CHOICES = {
    "medium": ["shared", "spatial"],
    "knowledge": ["exact", "sampled"],
    "traffic": ["saturated", "packets"],
    "power": ["target", "chosen"],
    "objective": ["ee", "gee", "goodput", "rate", profit],
    "rate_function": [None, mcs],
}
STACKS = [], [Quota, SweepingJammer], [Erasures, PowerCap], [Sleep], [RestAfterSending]


@pytest.mark.parametrize(
    ("settings", "oracle", "kind"),
    [
        ({"addons": SweepingJammer}, "Assignment", "exact"),
        ({"addons": Sleep}, "Assignment", "exact"),
        ({"addons": Quota}, "Assignment", "bound"),
        ({"objective": profit}, "Assignment", "bound"),
        ({"objective": profit, "addons": Sleep}, "Assignment", "exact"),
        ({"objective": profit, "addons": Sleep, "knowledge": "sampled"}, "ExpectedAssignmentBound", "bound"),
        ({"objective": profit, "traffic": "packets"}, "Hindsight", "exact"),
        ({"objective": profit, "medium": "spatial"}, "MediumToItself", "bound"),
        ({"rate_function": mcs, "medium": "spatial", "users": 14}, "BestSenders", "exact"),
        ({"medium": "spatial", "users": 15}, "SearchedSenders", "search"),
        ({"medium": "spatial", "users": 15, "addons": Erasures}, "SearchedSenders", "estimate"),
        ({"rate_function": mcs, "power": "chosen"}, "AssignmentBound", "bound"),
        (GEE | {"addons": Quota}, "BestNetworkEfficiency", "bound"),
        (GEE | {"addons": Sleep}, "LoneLink", "bound"),
    ],
)
def test_a_scenario_gets_the_tightest_oracle_that_holds(settings, oracle, kind):
    yardstick = yardstick_of(make_scenario(**settings))
    assert (yardstick.oracle.__name__, yardstick.kind) == (oracle, kind)


@pytest.mark.lengthy
@pytest.mark.parametrize("shift", range(2))
def test_every_combination_is_scored_and_stays_within_its_oracle(shift):
    """Scoring raises an error above an exact oracle or a bound. The stacks of add-ons take turns."""
    small = {"users": 3, "channels": 2, "slots": 4, "max_distance_m": 200, "leave_probability": 0.05 * shift}
    for number, values in enumerate(itertools.product(*CHOICES.values())):
        settings = dict(zip(CHOICES, values, strict=True))
        try:
            scenario = make_scenario(
                small, addons=STACKS[(number // 2 + number // 10 + 3 * shift) % 5], **settings
            )
        except InputError as refusal:
            assert settings["traffic"] == "packets" or settings["objective"] == "goodput", refusal
            continue
        best, other = (evaluate(policy, scenario, 2) for policy in ("optimum", "hungarian"))
        assert np.array_equal(*(each.per_episode["yardstick_utility"] for each in (best, other))), settings
        assert best.yardstick not in ("exact", "search") or best.score == pytest.approx(1), settings


def test_with_sleep_the_lone_link_reaches_its_bound():
    assert evaluate("optimum", GEE, 5, addons=Sleep, slots=1).score == pytest.approx(1)


def test_taking_out_the_luck_keeps_the_mean_of_what_add_ons_leave():
    settings = {
        "users": 1,
        "channels": 1,
        "slots": 500,
        "addons": [Erasures, PowerCap],
        "max_distance_m": 300,
    }
    rows = trace("hungarian", "unknown-16", 20, **settings)
    assert rows["scored_utility"].mean() == pytest.approx(rows["utility"].mean(), abs=0.01)
    assert rows["scored_utility"].mean() < 0.75 * rows["yardstick_utility"].mean()
