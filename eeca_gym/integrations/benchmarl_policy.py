"""A BenchMARL experiment's policy, acting as it does in BenchMARL's own evaluations."""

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
    """The policy of an `Experiment` on an `EecaTask`, for `evaluate` and `trace`.

    It takes its most likely actions or draws them, as the experiment's `evaluation_deterministic_actions`
    says. Draws repeat with the episode's seed. A recurrent model starts each episode afresh.
    """

    def __init__(self, experiment: Any) -> None:
        if not isinstance(getattr(experiment, "task", None), EecaTask):
            raise InputError(f"Give a BenchMARL Experiment on an EecaTask, not {experiment!r:.60}.")
        model = experiment.model_config
        layers = getattr(model, "model_configs", [model])
        if any(isinstance(layer, GnnConfig) and layer.topology != "empty" for layer in layers):
            raise InputError("A GNN policy lets radios talk, which these cannot. Keep it for the critic.")
        self.trained_on = experiment.task.scenario(experiment.continuous_actions)
        if not (experiment.config.share_policy_params or "user_id" in layout_of(self.trained_on).own):
            warn(
                "Each radio has weights of its own, and so knows its index. To rank it with radios that do "
                "not, train with share_policy_params=True."
            )
        self.name = experiment.algorithm_name
        self._experiment = experiment

    def __deepcopy__(self, memo: Any) -> "ExperimentPolicy":
        """The experiment is shared. The recurrent state is not."""
        return copy.copy(self)

    def episodes_met(self) -> list[tuple[Scenario, int | None, str]]:
        return [(self.trained_on, None, "train")]

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        # The model takes whole networks: so many users fill one, and fewer are picked from the real one.
        everyone = np.arange(networks.scenario.users)
        seated, picked = (users, everyone) if len(everyone[users]) == len(everyone) else (everyone, users)
        observations = torch.tensor(networks.observe()[:, seated])
        if networks.world.slot == 0:
            self._require_same_shapes(networks.scenario)
            warn_if_other_actions(networks.scenario, self.trained_on)
            self._memory = self._blank_memory(len(observations))
        seen = self._memory.clone().set((GROUP, "observation"), observations)
        seen["is_init"] = torch.full((len(observations), 1), networks.world.slot == 0)
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            answer = self._experiment.policy(seen.to(self._experiment.config.train_device)).cpu()
        if "next" in answer:
            self._memory = answer["next"]
        actions = self._actions(answer[GROUP], View(networks, seated))[:, picked]
        jitter = networks.jitter()[:, users].ravel()
        return decode_rows(actions.reshape(len(jitter), -1), self.trained_on, jitter)

    def _require_same_shapes(self, scenario: Scenario) -> None:
        trained = self.trained_on
        if (scenario.users, scenario.channels, layout_of(scenario)) != (
            (trained.users, trained.channels, layout_of(trained))
        ):
            raise InputError(
                f"The experiment was trained on {trained.name}, with {trained.users} users and "
                f"{trained.channels} channels. Evaluate it on a task of that size and kind."
            )

    def _blank_memory(self, networks: int) -> TensorDict:
        spec = self._experiment.model_config._get_model_state_spec_inner(group=GROUP)
        return TensorDict({GROUP: spec.zero((networks, self.trained_on.users))}, [networks])

    def _actions(self, answer: TensorDict, view: View) -> Array:
        experiment, likeliest = self._experiment, answer["action"].numpy()
        if experiment.config.evaluation_deterministic_actions:
            return likeliest
        if "scale" in answer:
            noise = ndtri(view.random(likeliest.shape[2])).reshape(likeliest.shape)
            drawn = answer["loc"].numpy() + answer["scale"].numpy() * noise
            return np.tanh(drawn) if experiment.algorithm_config.use_tanh_normal else drawn.clip(-1, 1)
        if "logits" in answer:
            below = answer["logits"].softmax(2).cumsum(2).numpy()[..., :-1]
            return (below < view.random().reshape(*likeliest.shape, 1)).sum(axis=2)
        raise InputError(
            f"{self.name} has no distribution of actions to draw from. "
            "Set the experiment's evaluation_deterministic_actions to True."
        )
