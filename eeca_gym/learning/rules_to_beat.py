"""Find the hand-written rules that `eeca-gym train` shows beside a trained policy when it ends."""

from typing import NamedTuple

from eeca_gym.learning.config import Recipe
from eeca_gym.learning.monitor import Progress, validate
from eeca_gym.policies.catalogue import DECLARATIONS, baselines_for, best_rule
from eeca_gym.policies.declaration import RULES
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.traits import Trait


class RulesToBeat(NamedTuple):
    """The scores of some rules on a run's validation episodes.

    Attributes:
        scores: Each rule's score, by its name.
        best_on_task: The name of the rule that leads the task's leaderboard. It is empty if the scenario was
            changed so much that this rule no longer suits it.
    """

    scores: dict[str, float]
    best_on_task: str

    @property
    def best_here(self) -> str:
        """The name of the rule with the highest score on these episodes. A tie goes to `best_on_task`."""
        return max(self.scores, key=lambda name: (self.scores[name], name == self.best_on_task))


def rules_to_beat(scenario: Scenario, recipe: Recipe, progress: Progress) -> RulesToBeat:
    """Score the rules that have the same abilities as the learner, on the learner's validation episodes.

    The learning curve already has the scores of a few rules. A learner that has timers or user ids must also
    face the rules that have them, and those are scored here.
    """
    suitable = [name for name in baselines_for(scenario) if DECLARATIONS[name].role in RULES]
    best_on_task = best_rule(scenario.name, timers=recipe.actions_on(scenario) == "timers")
    if best_on_task not in suitable:
        best_on_task = ""
    scores = {name: score for name, score in progress.best.items() if name in DECLARATIONS}
    for name in suitable:
        if name not in scores and (name == best_on_task or Trait.USER_IDS in DECLARATIONS[name].requires):
            scores[name] = validate(name, scenario, recipe).score
    return RulesToBeat(scores, best_on_task)
