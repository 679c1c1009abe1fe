"""Score the agent.th that EPyMARL saved for its `rnn` agent, with its most likely actions."""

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
    """A function of all users' observations. The shapes of the weights tell how EPyMARL was set up."""

    def __init__(self, weights: dict[str, Tensor], task: eeca_gym.Scenario) -> None:
        self._actions, self._width = weights["fc2.weight"].shape
        powers = task.power_levels if task.power == "chosen" else 1
        choices, rest = divmod(self._actions, 2 * (task.channels + 1) * powers)
        observed = eeca_gym.parallel_env(task).observation_space("user_0").shape or (0,)
        further = weights["fc1.weight"].shape[1] - observed[0]
        options = [
            (last_action, agent_id)
            for last_action in (False, True)
            for agent_id in (False, True)
            if further == last_action * self._actions + agent_id * task.users
        ]
        if rest or choices < 2 or len(options) != 1:
            raise eeca_gym.InputError(f"The agent does not fit {task.name}. Give the --task of its training.")
        self._sees_last_action, self._sees_id = options[0]
        if self._sees_id:
            message = "This agent knows its index, so it cannot be ranked with radios that do not."
            warnings.warn(f"{message} Train with obs_agent_id=False.", eeca_gym.ScenarioWarning, stacklevel=2)
        self.scenario = eeca_gym.make_scenario(task, actions="discrete", backoff_levels=choices - 1)
        self._recurrent = "rnn.weight_ih" in weights
        self._layers = nn.ModuleDict(
            {
                "fc1": nn.Linear(observed[0] + further, self._width),
                "rnn": (nn.GRUCell if self._recurrent else nn.Linear)(self._width, self._width),
                "fc2": nn.Linear(self._width, self._actions),
            }
        )
        self._layers.load_state_dict(weights)
        if not all(values.isfinite().all() for values in weights.values()):
            raise eeca_gym.InputError("The agent's weights hold NaN or infinity. Take an earlier agent.th.")

    @torch.no_grad()
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows, users = len(observations), self.scenario.users
        if not eeca_gym.split_observation(observations, self.scenario)["elapsed"].any():
            self._hidden, self._last = torch.zeros(rows, self._width), torch.zeros(rows, self._actions)
        inputs = [torch.tensor(observations)]
        inputs += [self._last] * self._sees_last_action
        inputs += [one_hot(torch.arange(rows) % users, users)] * self._sees_id
        first, rnn, last = self._layers.values()
        features = first(torch.cat(inputs, 1)).relu()
        self._hidden = rnn(features, self._hidden) if self._recurrent else rnn(features).relu()
        actions = last(self._hidden).argmax(1)
        self._last = one_hot(actions, self._actions)
        return actions.numpy()


if __name__ == "__main__":
    parser = flags(__doc__, steps=None)
    parser.add_argument("weights", type=Path, help="results/models/.../agent.th")
    args = start(parser)
    try:
        agent = Agent(torch.load(args.weights, map_location="cpu", weights_only=True), args.scenario)
    except eeca_gym.InputError as error:
        parser.error(str(error))
    except (OSError, EOFError, RuntimeError, LookupError, TypeError, ValueError, pickle.PickleError) as error:
        parser.error(f"{args.weights} is no agent.th of an rnn agent with shared weights: {error!r:.200}")
    args.scenario = agent.scenario
    compare(agent, args)
