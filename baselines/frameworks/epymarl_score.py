"""Score the weights (agent.th) that EPyMARL saved for its `rnn` agent, taking the most likely actions."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import torch
from compare import compare, flags, start
from torch import Tensor, nn
from torch.nn.functional import one_hot

import eeca_gym


class Agent:
    """EPyMARL's trained agent, as a function from the observations of all users to their actions.

    The file does not record how EPyMARL was configured, so the class works that out from the weights' shapes.

    Args:
        weights: The contents of agent.th.
        task: The scenario on which the agent was trained.

    Attributes:
        scenario: The task, with the discrete actions and the backoff levels that the agent was trained on.
    """

    def __init__(self, weights: dict[str, Tensor], task: eeca_gym.Scenario) -> None:
        self._actions, self._width = weights["fc2.weight"].shape
        # A discrete action combines a channel or silence, a backoff, a choice of deferring, and a power.
        # Without carrier sensing it has no backoff and no deferring.
        powers = task.power_levels if task.power == "chosen" else 1
        if task.carrier_sense:
            backoff_choices, remainder = divmod(self._actions, 2 * (task.channels + 1) * powers)
            actions_fit = not remainder and backoff_choices >= 2
            levels = {"backoff_levels": backoff_choices - 1}
        else:
            actions_fit, levels = self._actions == (task.channels + 1) * powers, {}
        observed = eeca_gym.parallel_env(task).observation_space("user_0").shape or (0,)
        # EPyMARL may append the last action and the agent's index to the observation, both one-hot encoded.
        extra_inputs = weights["fc1.weight"].shape[1] - observed[0]
        options = [
            (last_action, agent_id)
            for last_action in (False, True)
            for agent_id in (False, True)
            if extra_inputs == last_action * self._actions + agent_id * task.newcomers
        ]
        if not actions_fit or len(options) != 1:
            raise eeca_gym.InputError(
                f"The agent does not fit {task.name}. Set --task to the task on which it was trained."
            )
        self._sees_last_action, self._sees_id = options[0]
        if self._sees_id:
            message = "This agent knows its index, so it cannot be ranked with radios that do not."
            warnings.warn(f"{message} Train with obs_agent_id=False.", eeca_gym.ScenarioWarning, stacklevel=2)
        self.scenario = eeca_gym.make_scenario(task, actions="discrete", **levels)
        self._recurrent = "rnn.weight_ih" in weights
        self._layers = nn.ModuleDict(
            {
                "fc1": nn.Linear(observed[0] + extra_inputs, self._width),
                "rnn": (nn.GRUCell if self._recurrent else nn.Linear)(self._width, self._width),
                "fc2": nn.Linear(self._width, self._actions),
            }
        )
        self._layers.load_state_dict(weights)
        if not all(values.isfinite().all() for values in weights.values()):
            raise eeca_gym.InputError("The agent's weights hold NaN or infinity. Take an earlier agent.th.")

    @torch.no_grad()
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """Return one action for each row of observations. The rows are the users of each network in turn."""
        rows, users = len(observations), self.scenario.newcomers
        # The agent's memory is cleared in the first slot of an episode.
        if not eeca_gym.split_observation(observations, self.scenario)["elapsed"].any():
            self._hidden, self._last_action = torch.zeros(rows, self._width), torch.zeros(rows, self._actions)
        inputs = [torch.tensor(observations)]
        if self._sees_last_action:
            inputs.append(self._last_action)
        if self._sees_id:
            inputs.append(one_hot(torch.arange(rows) % users, users))
        first, rnn, last = self._layers.values()
        features = first(torch.cat(inputs, 1)).relu()
        self._hidden = rnn(features, self._hidden) if self._recurrent else rnn(features).relu()
        actions = last(self._hidden).argmax(1)
        self._last_action = one_hot(actions, self._actions)
        return actions.numpy()


if __name__ == "__main__":
    parser = flags(__doc__, steps=None)
    parser.add_argument("weights", type=Path, help="the saved weights, such as results/models/.../agent.th")
    args = start(parser)
    try:
        agent = Agent(torch.load(args.weights, map_location="cpu", weights_only=True), args.scenario)
    except eeca_gym.InputError as error:
        parser.error(str(error))
    except (OSError, EOFError, RuntimeError, LookupError, TypeError, ValueError, pickle.PickleError) as error:
        parser.error(
            f"{args.weights} is no agent.th of an rnn agent with shared weights ({error!r:.200}). "
            "Give the agent.th that EPyMARL saved for such an agent."
        )
    args.scenario = agent.scenario
    compare(agent, args)
