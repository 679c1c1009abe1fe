"""lean-mappo: PPO in NumPy, with a central critic."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.learning.config import MappoSettings, Recipe, unused_mappo_settings
from eeca_gym.learning.learner import Learner, Watcher, gae, standardised
from eeca_gym.learning.mappo_rollout import Block, Rollout, central_size
from eeca_gym.nn.features import Design
from eeca_gym.nn.heads import head_of, likelihood_of
from eeca_gym.nn.mappo import Pass, add_gradients, first_weights
from eeca_gym.nn.optimizers import Soap
from eeca_gym.nn.recurrent import Recurrent, first_recurrent_weights
from eeca_gym.policies.learned import Actor
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

_STEADY_SHARE = 1 / 3  # of the run, before the learning rate starts to fall
_LEAST_STD = 0.1  # added to an input's, so that a rare flag is not blown up
_LARGE_BLOCK_BYTES = 30_000_000
_USUAL_MEMORY = {"won": [0.3, 0.05], "lost": [0.3], "busy": [0.3], "collided": [0.3]}
_USUAL_MEMORY |= {"interfered_utility": [1.0, 0.3, 0.05], "interference": [1.0, 0.3]}
_USUAL_MEMORY |= {"power": [0.3], "rate": [0.3]}
_UNDER_DRIFT = {"utility": [0.1, 0.02], "trend": [1.0]}
_UNDER_ERRORS = {"bid": [1.0], "outside": [1.0], "backoff": [1.0]}


def _design(settings: MappoSettings, scenario: Scenario) -> Design:
    offered, ignored, memory = layout_of(scenario), set(settings.ignore), settings.memory
    check_names("observation", [*settings.ignore, *(memory or ())], offered.rows + offered.own)
    if needed := {"utility", "samples"} & ignored:
        raise InputError(f"The network cannot do without {min(needed)}. Take it out of ignore.")
    timers = scenario.actions == "timers"
    levels = 0 if timers and not settings.fallbacks else scenario.minislots or scenario.backoff_levels
    unused = unused_mappo_settings(scenario, one_channel=bool(levels))
    warn_unused(unused, vars(settings), vars(MappoSettings))
    for name in ignored.intersection(memory or ()):
        warn(f"{name} is ignored, so its memory has no effect. Leave it out of one of the two.")

    if memory is None:
        memory = {name: rates for name, rates in _USUAL_MEMORY.items() if name in offered.rows + offered.own}
        memory |= (_UNDER_DRIFT if scenario.drift else {}) | (
            _UNDER_ERRORS if scenario.sensing_errors else {}
        )
    kept = Layout(*(tuple(name for name in part if name not in ignored) for part in offered))
    traces = tuple((name, rate) for name in sorted(memory.keys() - ignored) for rate in memory[name])
    neighbours = bool(settings.lean and "lean" not in unused)
    return Design(
        kept,
        traces,
        neighbours,
        levels,
        settings.temperature,
        power_levels(scenario),
        timers and settings.fallbacks,
    )


class LeanMappo(Learner):
    """Each update follows whole episodes, drawn from the seed and the steps so far. So resuming is exact."""

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._settings = settings = MappoSettings(**recipe.mappo)
        self._design = design = _design(settings, scenario)
        observed, own = design.sizes
        rows = observed + settings.recurrent
        self.rollout_steps = stored = self.networks * recipe.copies * scenario.users * self.scenario.slots
        central, width = (
            rows + central_size(scenario),
            max(recipe.width, settings.critic_width, settings.recurrent),
        )
        require_memory(
            stored * 4 * scenario.channels * (rows + central), f"A buffer of {stored} observations"
        )
        require_memory(width**2 * 256 * settings.depth, "So wide a network")

        rng, outputs = np.random.default_rng(seed), {"by_channel": 2}
        if design.levels:
            by_channel = 5 if design.power_levels or design.fallbacks else 3
            outputs = {"by_channel": by_channel, "by_user": 1, "on_channel": design.levels + 1}
        self._actor = first_weights(rng, (rows, own), recipe.width, settings.depth, **outputs)
        self._critic = first_weights(rng, (central, own), settings.critic_width, 2, by_user=2)
        self._of_actor, self._of_critic = Soap(dict(self._actor)), Soap(self._critic)
        if settings.recurrent:
            self._of_recurrent = Soap(
                recurrent := first_recurrent_weights(rng, (rows, own), settings.recurrent)
            )
            self._actor |= recurrent
        if design.power_levels:  # or the lowest power comes to stand in for silence, and learning stalls
            self._actor["by_user_shortcut"][0, -1] = 0.7
        if design.has_ids and design.levels:  # taking turns pays only once most radios do
            self._actor["on_channel"][-1, -1] = 1
        if design.neighbours:
            self._actor["by_channel_shortcut"][0, observed - 1 - design.has_ids] = settings.lean
        for name, size in (("rows", observed), ("own", own)):
            self._actor[f"standard.{name}"] = np.array([np.zeros(size), np.ones(size)], np.float32)

    def header(self) -> dict[str, Any]:
        return self._design.header()

    def policy(self) -> Actor:
        return Actor(self._actor, self._design, np.matmul)

    def arrays(self) -> dict[str, dict[str, Array]]:
        optimizers = {"optimizer": self._of_actor.state, "critic_optimizer": self._of_critic.state}
        if self._settings.recurrent:
            optimizers["recurrent_optimizer"] = self._of_recurrent.state
        return {"policy": self._actor, "critic": self._critic, **optimizers}

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        # Once glibc has freed a block this large, it stops handing each smaller one back to the system.
        np.empty(_LARGE_BLOCK_BYTES, np.uint8)
        if not self.steps:
            self._set_standards()
        super().learn(watch, logs, quiet)

    def _rollout(self, rng: np.random.Generator) -> Rollout:
        # An episode takes at least one step, so none is met again.
        episodes = TRAINING_EPISODES + self.steps + np.tile(np.arange(self.networks), self.recipe.copies)
        rollout = Rollout(Networks(self.scenario, self.seed, episodes), self._design, self._settings.reach_m)
        shaping = self._now("team"), self._now("novelty"), self._settings.send_cost
        return rollout.play(self._actor, self._critic, *shaping, rng)

    def _now(self, ramp: str) -> float:
        return self._settings.at(ramp, self.steps / self.recipe.steps)

    def _set_standards(self) -> None:
        """From the untrained policy's episodes. What never varied there is left out, also on other tasks."""
        for name in ("rows", "own"):
            self._actor[f"standard.{name}"][:] = [[0], [1]]
        blocks = self._rollout(np.random.default_rng([self.seed, 2])).blocks
        for name, axes in (("rows", (0, 2)), ("own", 1)):
            inputs = np.concatenate([getattr(block, name) for block in blocks], axis=-1)
            scale = (np.ptp(inputs, axes) > 0) / (inputs.std(axes, float) + _LEAST_STD)
            standard = self._actor[f"standard.{name}"]
            standard[:] = np.array([inputs.mean(axes, float), scale])[:, : standard.shape[1]]
        self._actor["standard.own"][:, -1] = 0, 1  # the biases' constant

    def improve(self, sums: Counter[str]) -> None:
        settings, recipe, rng = self._settings, self.recipe, np.random.default_rng([self.seed, self.steps, 1])
        rollout, left = self._rollout(rng), 1 - self.steps / recipe.steps
        advantages, targets = self._advantages(rollout)
        decay = recipe.rate_share(min(left / (1 - _STEADY_SHARE), 1))
        order = rng.permutation(len(rollout.blocks))
        for batch in np.array_split(order, min(max(advantages.size // settings.batch_size, 1), len(order))):
            blocks = [rollout.blocks[index] for index in batch]
            weight = 1 / sum(len(block.able) for block in blocks)
            for block in blocks:
                advantage = advantages[block.slot, block.users]
                sums.update({"train/approx_kl": self._teach_actor(block, advantage, left, weight)})
            for block in blocks[::2]:  # half the samples teach the critic enough
                network = Pass(self._critic, block.central, block.own)
                error = network.by_user() - targets[block.slot, :, block.users]
                add_gradients(network, self._of_critic.gradients, by_user=weight * error)
                sums.update({"train/value_loss": float(np.vdot(error, error))})
            self._of_actor.step(settings.learning_rate * decay)
            self._of_critic.step(settings.learning_rate * decay)
        if settings.recurrent:  # its gradient takes whole episodes, so it makes one longer step
            parts = len(rollout.blocks) // self.scenario.slots
            for part in range(parts):
                slots = [
                    (block.rows, block.own, block.state_gradient) for block in rollout.blocks[part::parts]
                ]
                Recurrent(self._actor).add_gradients(slots, self._of_recurrent.gradients)
            self._of_recurrent.step(2 * settings.learning_rate * decay)
        sums.update({"rollout/ep_rew_mean": float(rollout.rewards[:, 0].sum()) * self.scenario.slots})
        self.steps += advantages.size

    def _advantages(self, rollout: Rollout) -> tuple[Array, Array]:
        """Standardised, and the critic's targets. It gives values per slot to come, whatever gamma is."""
        gamma, team, slots = self._now("gamma"), self._now("team"), self.scenario.slots
        to_come = np.cumsum(gamma ** np.arange(slots), dtype=np.float32)[::-1, None, None]
        values, ended = rollout.values * to_come, np.arange(slots) == slots - 1
        advantages = gae(rollout.rewards, values, ended, gamma, self._settings.gae_lambda)
        # The team's advantage is the true one, but noisy. The reward's is blind to how others react.
        mixed = team * rollout.coupling.of_the_team(advantages[:, 0]) + advantages[:, 1]
        if self.recipe.copies > 1:  # they met the same fades and arrivals, so what they share is luck
            by_copy = mixed.reshape(slots, self.recipe.copies, -1)
            by_copy -= by_copy.mean(axis=1, keepdims=True)
        return standardised(mixed), (advantages + values) / to_come

    def _teach_actor(self, block: Block, advantage: Array, left: float, weight: float) -> float:
        """Adds the gradients of PPO's clipped loss, and returns the sum of how far the policy has moved."""
        network, limit = Pass(self._actor, block.rows, block.own), self._settings.clip_range
        head = head_of(self._design, network, block.able)
        likelihood = likelihood_of(head, block.drawn, block.limit)
        change, weights = likelihood.log_probability - block.log_probability, np.float32(weight) * block.able
        ratio = np.exp(np.minimum(change, 5))
        pull = -advantage * ratio * np.where(advantage > 0, ratio < 1 + limit, ratio > 1 - limit)
        bonuses = (weights * left * each for each in (self._settings.entropy, self._settings.backoff_entropy))
        gradients = likelihood.gradients(weights * pull, *bonuses)
        block.state_gradient = add_gradients(network, self._of_actor.gradients, *gradients)
        return float((ratio - 1 - change).sum())
