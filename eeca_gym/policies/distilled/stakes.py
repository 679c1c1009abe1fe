"""After ppo on unknown-16."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import Tunable, best_of_the_others, bid_backoff, chosen, holders, pick, setting
from eeca_gym.policies.exploring import explore_in_step, scaled_utility, shrinkage
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class StakeAuction(Tunable):
    """Ours, after ppo: a tone's onset tells what its sender has at stake, and who has more takes over."""

    explore: int = setting(16, 0, 10**7, (0, 24))
    prior: float = setting(0.7, 0.01, 100, (0.05, 3))
    bonus: float = setting(0.5, 0, 100, (0, 1.2))
    taper: float = setting(1.0, 0, 100, (0, 3))
    share: float = setting(0.7, 0, 2, (0, 1.2))
    ceiling: float = setting(0.6, 0.01, 100, (0.2, 1.2))
    curve: float = setting(0.7, 0.01, 100, (0.2, 1.5))
    discount: float = setting(0.7, 0, 1)
    caution: float = setting(0.03, 0, 1, (0, 0.2))
    lead: float = setting(0.06, 0, 1, (0, 0.25))
    margin: float = setting(0.03, 0, 1, (0, 0.2))
    hop: float = setting(0.5, 0, 1)
    persistence: float = setting(0.5, 0, 1)

    def idle_settings(self, scenario: Scenario) -> dict[str, str]:
        unused = () if scenario.sampled else ("prior", "bonus", "taper")
        return super().idle_settings(scenario) | dict.fromkeys(unused, "unless knowledge is sampled")

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        worth, priced = self._index(view), view.slot > self.explore
        holding, tried = holders(view, self.persistence) & priced, chosen(view, view.channel)
        held = tried & holding[:, None]
        busy = (view.onset < IDLE) & priced & ~held
        price = busy * self.ceiling * np.clip(1 - view.onset, 0, 1) ** (1 / self.curve)
        profit = worth - (1 - self.discount) * price - self.caution * busy

        stake = worth - self.share * np.maximum(best_of_the_others(profit), 0)
        backoff = bid_backoff(stake, self.ceiling, self.curve)
        hopeless = busy & ((backoff + self.lead > view.onset) | (tried & view.collided[:, None]))
        # 2 outweighs any difference in profit.
        staying = held * np.where(view.random() < self.hop, self.margin, 2)[:, None]
        channel = np.where(worth > 0, profit - 2 * hopeless + staying, -np.inf).argmax(axis=1)
        return Action(np.where(pick(worth, channel) > 0, channel, -1), pick(backoff, channel))

    def _index(self, view: View) -> Array:
        if np.isinf(view.samples).all():
            return view.usable_utility
        utility = scaled_utility(view.usable_utility, shrinkage(view, self.prior)[0])
        optimism = self.bonus * (1 - view.slot / view.slots) ** self.taper / np.sqrt(view.samples + 1)
        return utility + optimism * 4 * utility * (1 - utility)
