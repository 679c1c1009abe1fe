"""The add-on of baselines/known_harm.py, on a case that is worked out by hand."""

import numpy as np
import pytest
from known_harm import KnownHarm

from eeca_gym import Action, Policy, WithPower, check_addon, evaluate


def test_the_harm_is_the_rate_that_the_other_senders_would_lose():
    seen = []

    class Fixed(Policy):
        def act(self, view):
            seen.append(view.feature("harm")[:3].copy())
            return WithPower(Action(np.where(view.user_id < 2, 0, -1), 0), 1)

    # The noise is 1 W, and the highest rate is log2(1024) = 10. Each row is a receiver.
    gains = np.array([[14, 1, 12], [2, 21, 4], [1, 1, 1]], float)[..., None].repeat(2, axis=2)
    network = {"cross_gains": gains, "axes": "receivers,transmitters,channels", "units": "linear"}
    network |= {"power": "chosen", "objective": "rate", "hears": "none", "user_ids": True, "slots": 2}
    network |= {"noise_dbm_hz": 30, "bandwidth_hz": 1, "max_power_w": 1, "max_sinr_db": 10 * np.log10(1023)}
    evaluate(Fixed(), network, 1, addons=[KnownHarm(probe_w=1)])
    # Links 0 and 1 both have an SINR of 7. Alone they would have 14 and 21, and beside link 2 only 1 and 3.
    lost_rates = [np.log2(22) - 3, np.log2(15) - 3, (3 - 1) + (3 - 2)]
    assert not seen[0].any()
    assert seen[1] == pytest.approx(np.column_stack([lost_rates, np.zeros(3)]) / 10)


@pytest.mark.lengthy
def test_it_keeps_the_rules_of_an_add_on():
    assert check_addon(KnownHarm, "power-12", slots=4) is None
