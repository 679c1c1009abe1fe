"""Scoring the policy of a BenchMARL experiment, so that it acts as it does in BenchMARL's own evaluations."""

import copy
from typing import Any

import numpy as np
import torch
from benchmarl.models import GnnConfig
from scipy.special import ndtri
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.integrations.benchmarl_task import GROUP, EecaTask
from eeca_gym.policies.population import ObservationPolicy, decode_rows, warn_if_other_actions
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View


class ExperimentPolicy(ObservationPolicy):
    """The policy of a BenchMARL `Experiment`, in a form that `evaluate` and `trace` take.

    The policy takes its most likely actions if the experiment's `evaluation_deterministic_actions` is true.
    Otherwise it draws its actions, and the draws repeat with the episode's seed. A recurrent model starts
    each episode with an empty memory. The policy can be scored only with the numbers of users and channels
    that it was trained with.

    If each radio has weights of its own, the radios in effect know their index. That gives a warning, unless
    the task has `user_ids=True`.

    Args:
        experiment: A BenchMARL `Experiment` whose task is an `EecaTask`. It is not copied, so the policy
            follows any further training.

    Attributes:
        name: The name of the experiment's algorithm, under which results show the policy.
        trained_on: The `Scenario` that the experiment trains on.

    Raises:
        InputError: If the experiment's task is not an `EecaTask`, or if its policy is a graph neural network
            that passes messages between radios.
    """

    def __init__(self, experiment: Any) -> None:
        if not isinstance(getattr(experiment, "task", None), EecaTask):
            raise InputError(f"Give a BenchMARL Experiment on an EecaTask, not {experiment!r:.60}.")
        model_config = experiment.model_config
        layers = getattr(model_config, "model_configs", [model_config])
        if any(isinstance(layer, GnnConfig) and layer.topology != "empty" for layer in layers):
            raise InputError(
                "The policy is a graph neural network (GNN), which lets radios talk to each other, but the "
                "radios here cannot. Use the GNN for the critic only."
            )
        self.trained_on = experiment.task.scenario(experiment.continuous_actions)
        if not (experiment.config.share_policy_params or "user_id" in layout_of(self.trained_on).own):
            warn(
                "Each radio has weights of its own, and so knows its index. To compare the policy with those "
                "whose radios do not know their index, train with share_policy_params=True."
            )
        self.name = experiment.algorithm_name
        self._experiment = experiment

    def __deepcopy__(self, memo: Any) -> "ExperimentPolicy":
        """Return a copy that shares the experiment, but keeps its own recurrent state from here on."""
        return copy.copy(self)

    def played_episodes(self) -> list[tuple[Scenario, int | None, str]]:
        return [(self.trained_on, None, "train")]

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        # The model always takes the observations of N users. If `users` has N entries, they are its input.
        # Otherwise the model acts for the whole network, and the actions of `users` are picked from that.
        all_users = np.arange(networks.scenario.newcomers)
        input_users: slice | Array
        picked_outputs: slice | Array
        if len(np.arange(networks.scenario.users)[users]) == len(all_users):
            input_users, picked_outputs = users, all_users
        else:
            input_users, picked_outputs = all_users, users
        observations = torch.tensor(networks.observe()[:, input_users])
        if networks.world.slot == 0:
            self._require_same_shapes(networks.scenario)
            warn_if_other_actions(networks.scenario, self.trained_on)
            self._memory = self._blank_memory(len(observations))
        inputs = self._memory.clone().set((GROUP, "observation"), observations)
        inputs["is_init"] = torch.full((len(observations), 1), networks.world.slot == 0)
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = self._experiment.policy(inputs.to(self._experiment.config.train_device)).cpu()
        if "next" in outputs:  # A recurrent model returns its new state under this key.
            self._memory = outputs["next"]
        actions = self._actions(outputs[GROUP], View(networks, input_users))[:, picked_outputs]
        jitter = networks.jitter()[:, users].ravel()
        return decode_rows(actions.reshape(len(jitter), -1), self.trained_on, jitter)

    def _require_same_shapes(self, scenario: Scenario) -> None:
        """Refuse a scenario whose users, channels or observed features differ from those in training."""
        trained = self.trained_on
        shapes = scenario.newcomers, scenario.channels, layout_of(scenario)
        trained_shapes = trained.newcomers, trained.channels, layout_of(trained)
        if shapes != trained_shapes:
            raise InputError(
                f"The experiment was trained on {trained.name}, with {trained.newcomers} users and "
                f"{trained.channels} channels. Evaluate it on a task of that size, whose observations have "
                "the same features."
            )

    def _blank_memory(self, networks: int) -> TensorDict:
        """Return the recurrent state at the start of an episode. It is empty if the model has none."""
        spec = self._experiment.model_config._get_model_state_spec_inner(group=GROUP)
        return TensorDict({GROUP: spec.zero((networks, self.trained_on.newcomers))}, [networks])

    def _actions(self, outputs: TensorDict, view: View) -> Array:
        """Return the most likely or the drawn actions, in an array that begins with (networks, users).

        Draws come from `view.random` and not from torch, so that an episode is the same in any batch.
        """
        experiment = self._experiment
        likeliest = outputs["action"].numpy()
        if experiment.config.evaluation_deterministic_actions:
            return likeliest
        if "scale" in outputs:
            # Continuous actions are Gaussian. `ndtri` turns uniform draws into standard normal ones.
            noise = ndtri(view.random(likeliest.shape[2])).reshape(likeliest.shape)
            drawn = outputs["loc"].numpy() + outputs["scale"].numpy() * noise
            return np.tanh(drawn) if experiment.algorithm_config.use_tanh_normal else drawn.clip(-1, 1)
        if "logits" in outputs:
            # A discrete action is the number of cumulative probabilities that lie below a uniform draw.
            cumulative = outputs["logits"].softmax(2).cumsum(2).numpy()[..., :-1]
            return (cumulative < view.random().reshape(*likeliest.shape, 1)).sum(axis=2)
        raise InputError(
            f"{self.name} has no distribution of actions to draw from. "
            "Set the experiment's evaluation_deterministic_actions to True."
        )
