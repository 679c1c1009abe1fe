"""Implement lean-mappo, which is multi-agent PPO in NumPy with a central critic.

All users share one *actor*, which is the neural network that acts. It sees only one radio's observations.
The *critic* estimates future rewards during training, and may see the whole simulated network.
docs/mappo.md gives the method's formulas.

Each call of `LeanMappo.improve` does three things:

1. It plays a batch of whole episodes, which `mappo_rollout.py` records. In each slot a user gets two rewards.
   The *team reward* is normally the utility that the user earned. The *own reward* is normally `1 - team`
   times the recipe's reward.
2. It estimates an advantage for each of the two rewards. A user's final advantage is `team` times the sum of
   the team-reward advantages in its network, plus the advantage of its own reward.
3. It makes one pass over the samples in shuffled batches. Each batch gives one step of the optimiser SOAP on
   PPO's clipped loss for the actor, and one step on the squared error for the critic.

If the recipe names a policy to imitate, the run begins with rollouts in which that teacher acts. The actor
learns to make the teacher's actions likely, and the critic learns what they are worth.

In an array's shape, `radios` counts the users of all the simulated networks together.
"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.learning.config import MappoSettings, Recipe, unused_mappo_settings
from eeca_gym.learning.learner import Learner, Watcher, gae, standardised
from eeca_gym.learning.mappo_rollout import OWN, TEAM, Block, Rollout, critic_input_sizes
from eeca_gym.learning.teacher import IMITATION_EPISODES, checked_teacher
from eeca_gym.nn.features import Design
from eeca_gym.nn.heads import head_of, likelihood_of
from eeca_gym.nn.mappo import Pass, add_gradients, initial_weights
from eeca_gym.nn.optimizers import Soap
from eeca_gym.nn.recurrent import Recurrent, initial_recurrent_weights
from eeca_gym.policies.learned import Actor
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import backoff_levels, power_levels
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

_STEADY_SHARE = 1 / 3  # The learning rate stays constant for this share of the run, and then falls.
# This is added to an input's standard deviation, so that standardising does not blow up a rare flag.
_STD_OFFSET = 0.1
_MAX_LOG_RATIO = 5  # This limits the ratio of an action's new and old probability.
_ALLOCATOR_WARM_UP_BYTES = 30_000_000
_CRITIC_DEPTH = 2
_IMITATION_LEARNING_RATE = 4e-3  # The rate falls linearly towards 0 during the imitation.
# A short imitation uses smaller batches, so that it comes near this number of updates.
_LEAST_IMITATION_UPDATES = 1000
_FIRST_SILENCE_BIAS = 0.7  # With chosen power, the untrained policy has this bias towards silence.

# These are the default running averages, as the rates for each feature that the scenario offers. A rate of 1
# gives the feature's value in the slot before.
_DEFAULT_MEMORY = {
    "won": [0.3, 0.05],
    "lost": [0.3],
    "busy": [0.3],
    "collided": [0.3],
    "interfered_utility": [1.0, 0.3, 0.05],
    "interference": [1.0, 0.3],
    "power": [0.3],
    "rate": [0.3],
}
_MEMORY_FOR_DRIFT = {"utility": [0.1, 0.02], "trend": [1.0]}
_MEMORY_FOR_SENSING_ERRORS = {"bid": [1.0], "outside": [1.0], "backoff": [1.0]}


def _default_memory(scenario: Scenario, offered_names: tuple[str, ...]) -> dict[str, list[float]]:
    """Return the rates of the running averages that suit the scenario, by feature."""
    memory = {name: rates for name, rates in _DEFAULT_MEMORY.items() if name in offered_names}
    if scenario.drift:
        memory |= _MEMORY_FOR_DRIFT
    if scenario.sensing_errors:
        memory |= _MEMORY_FOR_SENSING_ERRORS
    return memory


def _features_named_in(settings: MappoSettings) -> dict[str, Iterable[str]]:
    """Return the names of the features that the user has put into each setting that changes the inputs."""
    return {"memory": settings.memory or {}, "history": settings.history, "logarithms": settings.logarithms}


def _design_for(settings: MappoSettings, scenario: Scenario) -> Design:
    """Decide the policy's inputs and its kind of action, and warn about settings that have no effect."""
    offered = layout_of(scenario)
    offered_names = offered.rows + offered.own
    ignored = set(settings.ignore)
    memory = settings.memory
    named_in = _features_named_in(settings)
    for names in (settings.ignore, *named_in.values()):
        check_names("observation", names, offered_names)
    if "trend" in settings.logarithms:
        raise InputError("trend can be negative, so it has no logarithm. Take it out of logarithms.")
    required_but_ignored = {"utility", "samples"} & ignored
    if required_but_ignored:
        raise InputError(f"The policy cannot do without {min(required_but_ignored)}. Take it out of ignore.")

    timers = scenario.actions == "timers"
    only_draws_timers = timers and not settings.fallbacks
    levels = 0 if only_draws_timers else (scenario.minislots or scenario.backoff_levels)
    if not backoff_levels(scenario):
        levels = 1  # The network always puts out a level, although it has no effect without carrier sensing.
    unused = unused_mappo_settings(scenario, one_channel=bool(levels))
    warn_unused(unused, vars(settings), vars(MappoSettings))
    for key, names in named_in.items():
        for name in sorted(ignored.intersection(names)):
            warn(f"{name} is in ignore, so its entry in {key} has no effect. Leave it out of one of the two.")

    if memory is None:
        memory = _default_memory(scenario, offered_names)
    return Design(
        observes=Layout(
            tuple(name for name in offered.rows if name not in ignored),
            tuple(name for name in offered.own if name not in ignored),
        ),
        memory=tuple((name, rate) for name in sorted(memory.keys() - ignored) for rate in memory[name]),
        neighbours=bool(settings.lean and "lean" not in unused),
        levels=levels,
        temperature=settings.temperature,
        power_levels=power_levels(scenario),
        fallbacks=timers and settings.fallbacks,
        history=tuple((name, settings.history[name]) for name in sorted(settings.history.keys() - ignored)),
        logarithms=tuple(sorted(set(settings.logarithms) - ignored)),
        countdown=settings.countdown,
    )


def _actor_outputs(design: Design) -> dict[str, int]:
    """Return the number of the actor's outputs in each group. The heads in `nn/heads.py` describe them."""
    # The timers or fallbacks need a centre and a log scale on each channel, and so does the power.
    continuous_outputs = 2 * (design.has_timers + bool(design.power_levels))
    if not design.levels:
        return {"by_channel": continuous_outputs}
    return {"by_channel": 3 + continuous_outputs, "by_user": 1, "on_channel": design.levels + 1}


def _mean_and_scale(inputs: Array, axes: int | tuple[int, ...]) -> Array:
    """Return the mean and the scale that standardise each input, as an array of shape (2, inputs).

    The statistics are taken over the given axes. An input that never varies gets the scale 0.
    """
    varies = np.ptp(inputs, axes) > 0
    scale = varies / (inputs.std(axes, float) + _STD_OFFSET)
    return np.array([inputs.mean(axes, float), scale])


class LeanMappo(Learner):
    """The learner of lean-mappo.

    Every rollout consists of whole episodes. Those episodes and all random draws depend only on the seed and
    the number of steps so far. So a resumed run continues exactly as if it had never stopped.
    """

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._settings = settings = MappoSettings(**recipe.mappo)
        self._teacher: Population | None = None
        self._is_resumed = False
        self._design = design = _design_for(settings, scenario)
        self.rollout_steps = self.networks * recipe.copies * scenario.newcomers * self.scenario.slots

        # For each channel, the actor gets the features and any recurrent state. The critic gets more.
        features_per_channel, per_user = design.sizes
        actor_per_channel = features_per_channel + settings.recurrent
        actor_sizes = actor_per_channel, per_user
        critic_sizes = critic_input_sizes(scenario, actor_sizes, settings.critic_sees_team)

        # These are rough estimates in bytes, which catch a mistyped size before the memory runs out.
        recorded_steps = self.rollout_steps // scenario.newcomers * scenario.users
        buffer_bytes = recorded_steps * 4 * scenario.channels * (actor_per_channel + critic_sizes[0])
        require_memory(buffer_bytes, f"A buffer of {self.rollout_steps} observations")
        widest = max(recipe.width, settings.critic_width, settings.recurrent)
        require_memory(widest**2 * 256 * settings.depth, f"A network of width {widest}")

        rng = np.random.default_rng(seed)
        self._actor = initial_weights(
            rng, actor_sizes, recipe.width, settings.depth, **_actor_outputs(design)
        )
        # The critic has two outputs, which are the values of the team reward and of the own reward.
        self._critic = initial_weights(rng, critic_sizes, settings.critic_width, _CRITIC_DEPTH, by_user=2)
        # The actor's optimiser gets a copy of the dict, so that it does not train the entries added below.
        self._actor_optimizer = Soap(dict(self._actor))
        self._critic_optimizer = Soap(self._critic)
        if settings.recurrent:
            recurrent_weights = initial_recurrent_weights(rng, actor_sizes, settings.recurrent)
            self._recurrent_optimizer = Soap(recurrent_weights)
            self._actor |= recurrent_weights
        self._bias_untrained_policy()
        # A mean of 0 and a scale of 1 leave the inputs unchanged until `_fit_standardisation` has run.
        for name, size in (("standard.rows", features_per_channel), ("standard.own", per_user)):
            self._actor[name] = np.array([np.zeros(size), np.ones(size)], np.float32)

    def _bias_untrained_policy(self) -> None:
        """Start the policy off with a few habits that training would not find by itself.

        The last column of "by_user_shortcut" and of "on_channel" multiplies the constant input, and so is a
        bias.
        """
        design = self._design
        if design.power_levels and design.levels:
            # Without this bias towards silence, the policy learns to send at the lowest power in place of
            # staying silent, and learning stalls.
            self._actor["by_user_shortcut"][0, -1] = _FIRST_SILENCE_BIAS
        if design.has_ids and design.levels:
            # The last level is the radio's round-robin turn. Taking turns pays only once most radios do it.
            self._actor["on_channel"][-1, -1] = 1
        if design.neighbours:
            # This input marks an untried channel that follows the one just won. Only the turn comes after it.
            features_per_channel, _ = design.sizes
            next_untried = features_per_channel - (2 if design.has_ids else 1)
            self._actor["by_channel_shortcut"][0, next_untried] = self._settings.lean

    def prepare(self, scenario: Scenario) -> None:
        if self.recipe.imitate:
            self._teacher = checked_teacher(self.recipe.imitate, scenario)

    def restore(self, state: dict[str, Array], steps: int) -> None:
        super().restore(state, steps)
        self._is_resumed = True

    def header(self) -> dict[str, Any]:
        return self._design.header()

    def policy(self) -> Actor:
        return Actor(self._actor, self._design, np.matmul)

    def arrays(self) -> dict[str, dict[str, Array]]:
        sections = {
            "policy": self._actor,
            "critic": self._critic,
            "optimizer": self._actor_optimizer.state,
            "critic_optimizer": self._critic_optimizer.state,
        }
        if self._settings.recurrent:
            sections["recurrent_optimizer"] = self._recurrent_optimizer.state
        return sections

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        # This array is freed at once, and exists only for speed. After glibc has freed one block this large,
        # it keeps smaller blocks for reuse, instead of handing each one back to the system.
        np.empty(_ALLOCATOR_WARM_UP_BYTES, np.uint8)
        # Every checkpoint, even the one at step 0, already holds the standardisation and the imitation.
        if not self._is_resumed:
            self._fit_standardisation()
            self._warn_about_constant_features()
            if self._teacher:
                self._imitate(self._teacher, quiet)
        super().learn(watch, logs, quiet)

    def _imitate(self, teacher: Population, quiet: bool) -> None:
        """Train the actor to act as the teacher does, and the critic to value the teacher's episodes."""
        rounds = max(self.recipe.imitation_steps // self.rollout_steps, 1)
        batch_size = min(
            self._settings.batch_size, rounds * self.rollout_steps // _LEAST_IMITATION_UPDATES + 1
        )
        for number in progress_bar(
            f"imitating {teacher.label}", rounds, quiet, iterable=range(rounds), unit="round"
        ):
            rng = np.random.default_rng([self.seed, number, 3])
            rollout = self._collect_rollout(rng, IMITATION_EPISODES + number * self.networks, teacher)
            advantages, value_targets = self._advantages_and_targets(rollout)
            learning_rate = _IMITATION_LEARNING_RATE * (1 - number / rounds)
            # With the advantage 1 for every action, PPO's gradient is that of the log-likelihood.
            self._update(rollout, np.ones_like(advantages), value_targets, batch_size, learning_rate, 0, rng)

    def _collect_rollout(
        self,
        rng: np.random.Generator,
        first_episode: int = TRAINING_EPISODES,
        teacher: Population | None = None,
    ) -> Rollout:
        """Play a batch of episodes with the current policy or a teacher, with all the recipe's copies."""
        episodes = first_episode + np.tile(np.arange(self.networks), self.recipe.copies)
        rollout = Rollout(Networks(self.scenario, self.seed, episodes), self._design, self._settings, teacher)
        team, novelty = self._ramp_value("team"), self._ramp_value("novelty")
        rollout.play(self._actor, self._critic, team, novelty, rng)
        return rollout

    def _ramp_value(self, name: str) -> float:
        """Return the value that the named ramp has at this point of the run."""
        return self._settings.ramp_value(name, self.steps / self.recipe.steps)

    def _fit_standardisation(self) -> None:
        """Set the mean and the scale of each input from a rollout of the untrained policy and of any teacher.

        An input that never varies there gets the scale 0. The policy then ignores that input for
        good, even on another task where it does vary.
        """
        channel_standard, user_standard = self._actor["standard.rows"], self._actor["standard.own"]
        rng = np.random.default_rng([self.seed, 2])
        blocks = self._collect_rollout(rng).blocks
        if self._teacher:
            blocks += self._collect_rollout(rng, IMITATION_EPISODES, self._teacher).blocks

        channel_inputs = np.concatenate([block.channel_inputs for block in blocks], axis=-1)
        # The slice drops any recurrent state, which is not standardised.
        channel_standard[:] = _mean_and_scale(channel_inputs, axes=(0, 2))[:, : channel_standard.shape[1]]
        user_inputs = np.concatenate([block.user_inputs for block in blocks], axis=-1)
        user_standard[:] = _mean_and_scale(user_inputs, axes=1)
        user_standard[:, -1] = 0, 1  # The constant input must stay 1, because it carries the biases.

    def _warn_about_constant_features(self) -> None:
        """Warn if a setting names a feature that the standardisation has found to be constant."""
        # Each array of inputs begins with the observed features, and a constant input has the scale 0.
        observes = self._design.observes
        scales = dict(zip(observes.rows, self._actor["standard.rows"][1], strict=False))
        scales |= dict(zip(observes.own, self._actor["standard.own"][1], strict=False))
        for key, names in _features_named_in(self._settings).items():
            for name in sorted(name for name in names if scales.get(name) == 0):
                warn(
                    f"{name} never changed in the first training episodes, so its entry in {key} has no "
                    "effect. Name another feature of this scenario's observation."
                )

    def improve(self, sums: Counter[str]) -> None:
        rng = np.random.default_rng([self.seed, self.steps, 1])
        # Fewer episodes than steps have been played, so the episodes numbered from `steps` on are all new.
        rollout = self._collect_rollout(rng, TRAINING_EPISODES + self.steps)
        advantages, value_targets = self._advantages_and_targets(rollout)

        remaining = 1 - self.steps / self.recipe.steps
        decay_remaining = min(remaining / (1 - _STEADY_SHARE), 1)
        learning_rate = self._settings.learning_rate * self.recipe.learning_rate_share(decay_remaining)
        batch_size = self._settings.batch_size
        sums.update(
            self._update(rollout, advantages, value_targets, batch_size, learning_rate, remaining, rng)
        )

        # The log divides this by the agent-steps, which gives one user's mean team reward for an episode.
        sums.update({"rollout/ep_rew_mean": float(rollout.rewards[:, TEAM].sum()) * self.scenario.slots})
        self.steps += self.rollout_steps

    def _update(
        self,
        rollout: Rollout,
        advantages: Array,
        value_targets: Array,
        batch_size: int,
        learning_rate: float,
        entropy_share: float,
        rng: np.random.Generator,
    ) -> Counter[str]:
        """Make one pass over a rollout in shuffled batches, and return the sums of the figures to log.

        The entropy bonuses are multiplied by `entropy_share`.
        """
        settings, sums = self._settings, Counter[str]()
        # Whole blocks are shuffled, and not single samples. So a batch has at least one block.
        order = rng.permutation(len(rollout.blocks))
        batch_count = min(max(self.rollout_steps // batch_size, 1), len(order))
        for batch in np.array_split(order, batch_count):
            blocks = [rollout.blocks[index] for index in batch]
            sample_weight = 1 / sum(len(block.can_send) for block in blocks)
            for block in blocks:
                advantage = advantages[block.slot, block.radios]
                divergence = self._add_actor_gradients(block, advantage, entropy_share, sample_weight)
                sums.update({"train/approx_kl": divergence})
            for block in blocks[::2]:  # The critic learns well enough from half of the samples.
                value_target = value_targets[block.slot, :, block.radios]
                squared_error = self._add_critic_gradients(block, value_target, sample_weight)
                sums.update({"train/value_loss": squared_error})
            self._actor_optimizer.step(learning_rate)
            self._critic_optimizer.step(learning_rate)
        if settings.recurrent:
            # The recurrent layer's gradient needs whole episodes. So the layer makes only one step for each
            # rollout, and that step is twice as long.
            self._add_recurrent_gradients(rollout)
            self._recurrent_optimizer.step(2 * learning_rate)
        return sums

    def _advantages_and_targets(self, rollout: Rollout) -> tuple[Array, Array]:
        """Return the advantages that the actor learns from, and the targets that the critic learns from.

        The critic predicts the mean reward per remaining slot, and not the discounted sum. Its outputs thus
        keep the same scale while `gamma` changes.

        Returns:
            The standardised advantages of shape (slots, radios), and the targets of shape (slots, 2, radios).
        """
        gamma, team = self._ramp_value("gamma"), self._ramp_value("team")
        slots = self.scenario.slots
        # For each slot this is 1 + gamma + gamma**2 + ..., with one term for each slot that remains.
        discounted_slots_left = np.cumsum(gamma ** np.arange(slots), dtype=np.float32)[::-1, None, None]
        values = rollout.values * discounted_slots_left
        ended = np.arange(slots) == slots - 1
        advantages = gae(rollout.rewards, values, ended, gamma, self._settings.gae_lambda)

        # The team's advantage measures the true goal, but is noisy. The own reward's advantage has less
        # noise, but misses how the others react later. The own reward already has its factor of 1 - team.
        mixed = team * rollout.coupling.sum_over_team(advantages[:, TEAM]) + advantages[:, OWN]
        if self.recipe.copies > 1:
            # The copies of an episode met the same fades and arrivals, so the advantage that they share is
            # luck. `by_copy` is a view, so the subtraction changes `mixed`.
            by_copy = mixed.reshape(slots, self.recipe.copies, -1)
            by_copy -= by_copy.mean(axis=1, keepdims=True)
        return standardised(mixed), (advantages + values) / discounted_slots_left

    def _add_actor_gradients(
        self, block: Block, advantage: Array, entropy_share: float, sample_weight: float
    ) -> float:
        """Add the gradients of PPO's clipped loss on one block to the actor's gradients.

        Args:
            block: The samples. Its `state_gradient` is set here, for the recurrent layer.
            advantage: The advantage of each of the block's radios.
            entropy_share: The factor on the entropy bonuses.
            sample_weight: The factor on each sample's loss, which is 1 / the size of the batch.

        Returns:
            An estimate of how far the policy has moved since the rollout. It is the Kullback-Leibler
            divergence, summed over the block.
        """
        settings = self._settings
        network = Pass(self._actor, block.channel_inputs, block.user_inputs)
        head = head_of(self._design, network, block.can_send)
        likelihood = likelihood_of(head, block.drawn, block.censor_limit)
        is_taught = block.log_probability is None  # Then the ratio is 1, so that nothing is clipped.
        old_log_probability = likelihood.log_probability if is_taught else block.log_probability
        log_ratio = likelihood.log_probability - old_log_probability
        ratio = np.exp(np.minimum(log_ratio, _MAX_LOG_RATIO))

        # The loss is -min(ratio * advantage, clipped_ratio * advantage). Its gradient with respect to the
        # log-probability is 0 where the clipping applies.
        unclipped = np.where(advantage > 0, ratio < 1 + settings.clip_range, ratio > 1 - settings.clip_range)
        log_probability_gradient = -advantage * ratio * unclipped
        weights = np.float32(sample_weight) * block.can_send  # A radio that cannot send has made no decision.
        output_gradients = likelihood.gradients(
            weights * log_probability_gradient,
            weights * entropy_share * settings.entropy,
            weights * entropy_share * settings.backoff_entropy,
        )
        block.state_gradient = add_gradients(network, self._actor_optimizer.gradients, *output_gradients)
        return float((ratio - 1 - log_ratio).sum())

    def _add_critic_gradients(self, block: Block, value_target: Array, sample_weight: float) -> float:
        """Add the gradients of half the critic's squared error on one block, and return the squared error."""
        network = Pass(self._critic, *block.critic_inputs)
        error = network.by_user() - value_target
        add_gradients(network, self._critic_optimizer.gradients, by_user=sample_weight * error)
        return float(np.vdot(error, error))

    def _add_recurrent_gradients(self, rollout: Rollout) -> None:
        """Backpropagate the blocks' state gradients through time, into the recurrent layer's gradients."""
        blocks_per_slot = len(rollout.blocks) // self.scenario.slots
        for group in range(blocks_per_slot):
            episode = rollout.blocks[group::blocks_per_slot]  # These are the same radios, slot after slot.
            slots = [(block.channel_inputs, block.user_inputs, block.state_gradient) for block in episode]
            Recurrent(self._actor).add_gradients(slots, self._recurrent_optimizer.gradients)
