"""Train independent PPO (IPPO) on a task. This single file is meant to be copied and changed.

    python baselines/ippo.py --task spatial-12 --against stake-reuse
    python baselines/ippo.py --task ack-8 --recurrent --gamma 0.9 --onnx agent.onnx

All radios share one neural network, and each radio runs it on its own observation. The script trains that
network, and then scores it beside other policies. It needs the `train` extra, and it uses only eeca-gym's
public interface. With --recurrent, each radio also remembers the earlier slots of its episode.

An agent-step is one slot of one radio. An action is a row of whole numbers: the channel, the level of the
backoff, whether to defer to a tone on any channel, and the power level if the task has one. Without carrier
sensing, the environment takes no backoff and no choice of deferring.
"""

import argparse
import importlib.util
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

import eeca_gym
from eeca_gym.learning import SharedPolicyVecEnv


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--task", default="spatial-12", help="a task's name, or a scenario file")
    add("--steps", type=int, default=4_000_000, help="agent-steps to train for, rounded up to whole batches")
    add("--seed", type=int, default=0, help="the seed of the training episodes and the neural network")
    add("--reward", default="marginal", help="the reward to train on; the score does not depend on it")
    add("--networks", type=int, default=16, help="the number of episodes played at once for each batch")
    add("--width", type=int, default=32, help="the number of hidden units for each channel")
    add("--recurrent", action="store_true", help="add a gated recurrent unit (GRU), which gives a memory")
    add("--learning-rate", type=float, default=4e-3, help="the initial rate; it falls linearly to 0")
    add("--gamma", type=float, default=0.7, help="the discount of future rewards")
    add("--gae-lambda", type=float, default=0.7, help="how far an advantage looks ahead, from 0 to 1")
    add("--epochs", type=int, default=1, help="the number of passes over each batch")
    add("--minibatch", type=int, default=1024, help="the number of agent-steps in each gradient step")
    add("--clip", type=float, default=0.2, help="PPO's limit on the relative change of a probability")
    add("--entropy", type=float, default=0.02, help="the initial entropy bonus; it falls linearly to 0")
    add("--episodes", type=int, default=1000, help="the number of episodes to score on")
    add("--score-seed", type=int, default=0, help="the seed of the scored episodes; use another for tuning")
    add("--against", nargs="*", default=[], metavar="POLICY", help="other policies to score, besides random")
    add("--out", type=Path, help="a new file in which to save the weights")
    add("--onnx", type=Path, help="a new .onnx file in which to save the policy, for eeca-gym's commands")
    args = parser.parse_args()
    for name in ("steps", "width", "epochs", "minibatch", "episodes", "learning_rate", "clip"):
        if not getattr(args, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0.")
    if args.seed < 0:
        parser.error("--seed must be at least 0.")
    if not (0 <= args.gamma <= 1 and 0 <= args.gae_lambda <= 1):
        parser.error("--gamma and --gae-lambda must be from 0 to 1.")
    for flag, file in (("--out", args.out), ("--onnx", args.onnx)):
        if file and (file.exists() or not file.parent.is_dir()):
            parser.error(f"{flag} must name a new file in an existing folder, which {file} does not.")
    if args.onnx and (args.onnx.suffix != ".onnx" or args.onnx == args.out):
        parser.error("--onnx must name a file that ends in .onnx, and another file than --out.")
    if args.onnx and not importlib.util.find_spec("onnx"):
        parser.error('--onnx needs the onnx extra. Install it with: pip install ".[onnx]"')
    return args


def by_channel(observations: Any, scenario: eeca_gym.Scenario) -> Tensor:
    """Rearrange flat observations as (radios, channels, features).

    A feature that describes the radio itself, and not one channel, is repeated for every channel.
    """
    parts = eeca_gym.split_observation(observations, scenario).values()
    columns = np.broadcast_arrays(*(part.reshape(len(observations), -1) for part in parts))
    return torch.from_numpy(np.stack(columns, axis=2))


def draw(choice: Categorical, uniform: Tensor) -> Tensor:
    """Sample one choice for each row of a distribution, using one uniform random number per row.

    The caller supplies the random numbers, so that scoring can take them from the episode's seed and repeat.
    """
    return (choice.probs.cumsum(1)[:, :-1] < uniform[:, None]).sum(1)


class Agent(nn.Module):
    """The neural network for the policy and the value.

    The same layers process every channel, so what the agent learns on one channel also holds on the others.

    Args:
        features: The number of inputs for each channel.
        levels: The number of backoff levels.
        width: The number of hidden units for each channel.
        power_levels: The number of power levels, or 0 if the radios do not choose their power.
        recurrent: Whether a GRU gives each channel a memory of `width` numbers.
    """

    def __init__(
        self, features: int, levels: int, width: int, power_levels: int = 0, recurrent: bool = False
    ) -> None:
        super().__init__()
        self.width, self.draws = width, 3 if power_levels else 2
        self.first = nn.Linear(features, width)
        self.second, self.context = nn.Linear(width, width), nn.Linear(width, width)
        self.channel, self.silence = nn.Linear(width, 1), nn.Linear(width, 1)
        self.backoff = nn.Linear(width, levels)
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.power = nn.Linear(width, power_levels) if power_levels else None
        self.gru = nn.GRU(width, width) if recurrent else None

    def blank_memory(self, radios: int, channels: int) -> Tensor:
        """Return the memory with which an episode starts, as (radios, channels, width)."""
        return torch.zeros(radios, channels, self.width)

    def encode(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Work out the hidden units for one slot, or for several slots in a row.

        Args:
            inputs: The observations, as (slots, radios, channels, features).
            memory: The memory before the first of these slots. Without a GRU, it is not used.

        Returns:
            The hidden units as (slots * radios, channels, width), and the memory after the last slot.
        """
        hidden = self.first(4 * inputs - 1).relu()  # This maps inputs from 0 to 1 onto the range -1 to 3.
        # The maximum over the channels lets each channel be compared with the others.
        hidden = (self.second(hidden) + self.context(hidden.amax(2, keepdim=True))).relu()
        if self.gru:
            # The GRU takes each channel of each radio as a sequence of its own.
            recalled, last = self.gru(hidden.flatten(1, 2), memory.reshape(1, -1, self.width))
            hidden, memory = hidden + recalled.view_as(hidden), last.view_as(memory)
        return hidden.flatten(0, 1), memory

    def forward(
        self, hidden: Tensor, action: Tensor | None = None, uniform: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Choose an action for each radio, or evaluate actions that were chosen earlier.

        Args:
            hidden: The hidden units from `encode`, as (radios, channels, width).
            action: The actions to evaluate. By default, new actions are drawn.
            uniform: Random numbers for those draws, as (radios, self.draws).

        Returns:
            The actions as (radios, 3), or (radios, 4) with a power level. Then their log-probabilities, the
            entropies and the values, each as (radios,).
        """
        uniform = torch.rand(len(hidden), self.draws) if uniform is None else uniform
        radios, channels, _ = hidden.shape
        pooled = hidden.mean(1)

        # The radio first chooses a channel. One further choice, after the last channel, means silence.
        channel_choice = Categorical(
            logits=torch.cat([self.channel(hidden)[..., 0], self.silence(pooled)], 1)
        )
        channel = draw(channel_choice, uniform[:, 0]) if action is None else action[:, 0]
        sends = channel < channels

        # The backoff and the power depend on the hidden units of the chosen channel.
        chosen_hidden = hidden[torch.arange(radios), channel % channels]
        backoff_choice = Categorical(logits=self.backoff(chosen_hidden))
        level = draw(backoff_choice, uniform[:, 1]) if action is None else action[:, 1]
        defer_any = torch.zeros_like(level)  # The radio only defers to a tone on its chosen channel.
        parts = [channel, level, defer_any]
        log_prob = channel_choice.log_prob(channel) + sends * backoff_choice.log_prob(level)
        entropy = channel_choice.entropy() + backoff_choice.entropy()
        if self.power:
            power_choice = Categorical(logits=self.power(chosen_hidden))
            parts.append(draw(power_choice, uniform[:, 2]) if action is None else action[:, 3])
            log_prob = log_prob + sends * power_choice.log_prob(parts[3])
            entropy = entropy + power_choice.entropy()
        return torch.stack(parts, 1), log_prob, entropy, self.critic(pooled)[:, 0]


class Radio(eeca_gym.Policy):
    """The trained agent wrapped as an eeca-gym policy, so that `evaluate` can score it."""

    def __init__(self, agent: Agent, scenario: eeca_gym.Scenario) -> None:
        self.agent, self.scenario = agent, scenario

    def reset(self, view: eeca_gym.View) -> None:
        self.memory = self.agent.blank_memory(view.rows, view.channels)

    @torch.no_grad()
    def act(self, view: eeca_gym.View) -> eeca_gym.Action | eeca_gym.WithPower:
        inputs = by_channel(view.observation, self.scenario)
        hidden, self.memory = self.agent.encode(inputs[None], self.memory)
        uniform = torch.tensor(view.random(self.agent.draws))
        channel, level, defer, *power = self.agent(hidden, uniform=uniform)[0].numpy().T
        # As in training, the backoff falls at a random point within its level.
        backoff = (level + view.random()) / self.scenario.backoff_levels
        action = eeca_gym.Action(np.where(channel < view.channels, channel, -1), backoff, defer == 1)
        if not power:
            return action
        # The power levels are 3 dB apart, and the highest level is the maximum power.
        below_db = 3 * (self.scenario.power_levels - 1 - power[0])
        return eeca_gym.WithPower(action, view.max_power_w * 10 ** (-below_db / 10))


def for_environment(action: Tensor, scenario: eeca_gym.Scenario) -> Tensor:
    """Return the actions as the environment takes them. Without carrier sensing, two parts have no use."""
    return action if scenario.carrier_sense else torch.cat([action[:, :1], action[:, 3:]], 1)


class OneSlot(nn.Module):
    """The trained agent as a function from one slot's flat observations to the actions, for ONNX.

    eeca-gym finds the role of each input and output by its name, as docs/onnx.md explains.
    """

    def __init__(self, agent: Agent, scenario: eeca_gym.Scenario, observation_size: int) -> None:
        super().__init__()
        self.agent, self.scenario, self.observation_size = agent, scenario, observation_size
        # ONNX cannot record `by_channel`, so this table says where that function finds each input.
        self.columns = by_channel(np.arange(observation_size)[None], scenario)[0].long()

    def forward(self, observation: Tensor, noise: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        hidden, next_memory = self.agent.encode(observation[:, self.columns][None], memory)
        return for_environment(self.agent(hidden, uniform=noise)[0], self.scenario), next_memory

    def export(self, file: Path) -> None:
        """Write the ONNX file."""
        inputs, outputs = ["observation", "noise", "memory"], ["action", "next_memory"]
        memory = self.agent.blank_memory(1, self.scenario.channels)
        example = torch.zeros(1, self.observation_size), torch.zeros(1, self.agent.draws), memory
        axes = {name: {0: "radios"} for name in inputs + outputs}
        with warnings.catch_warnings(action="ignore"):  # They concern checks that the file does not need.
            torch.onnx.export(
                self, example, file, input_names=inputs, output_names=outputs, dynamic_axes=axes, dynamo=False
            )


def main(args: argparse.Namespace) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    # The other policies are scored before the training, so that a misspelt name is reported at once.
    scoring = {"task": args.task, "episodes": args.episodes, "seed": args.score_seed}
    results = {name: eeca_gym.evaluate(name, **scoring) for name in [*args.against, "random"]}

    # In this environment, each radio of each network is one row. The "train" split keeps the training away
    # from the scored episodes. The horizon "terminate" says that nothing is earned after the last slot.
    env = SharedPolicyVecEnv(args.task, args.networks, split="train", horizon="terminate", reward=args.reward)
    scenario, radios, slots = env.scenario, env.num_envs, env.scenario.slots
    if scenario.actions != "multidiscrete":
        raise eeca_gym.InputError(
            f"The task has {scenario.actions} actions, but this agent needs multidiscrete ones. "
            "Remove the setting actions from the task."
        )
    env.seed(args.seed)
    observations: Any = env.reset()
    features = by_channel(observations, scenario).shape[2]
    power_levels = scenario.power_levels if scenario.power == "chosen" else 0
    backoff_levels = scenario.backoff_levels if scenario.carrier_sense else 1
    agent = Agent(features, backoff_levels, args.width, power_levels, args.recurrent)
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5)

    batches = math.ceil(args.steps / (radios * slots))
    started = time.process_time()
    for batch in range(batches):
        share_left = 1 - batch / batches
        optimizer.param_groups[0]["lr"] = args.learning_rate * share_left

        # Play one episode in every network. They end together, and the next ones start by themselves.
        rollout, utility = [], 0.0
        memory = agent.blank_memory(radios, scenario.channels)
        for _ in range(slots):
            inputs = by_channel(observations, scenario)
            with torch.no_grad():
                hidden, memory = agent.encode(inputs[None], memory)
                action, log_prob, _, value = agent(hidden)
            observations, reward, _, infos = env.step(for_environment(action, scenario).numpy())
            rollout.append((inputs, action, log_prob, value, torch.from_numpy(reward)))
            utility += sum(info["utility"] for info in infos) / (radios * slots)
        inputs, actions, log_probs, values, rewards = map(torch.stack, zip(*rollout, strict=True))

        # Compute the advantages by generalised advantage estimation (GAE), from the last slot backwards.
        advantages = torch.zeros_like(rewards)
        later_value = later_advantage = torch.zeros(radios)
        for slot in reversed(range(slots)):
            td_error = rewards[slot] + args.gamma * later_value - values[slot]
            advantages[slot] = later_advantage = td_error + args.gamma * args.gae_lambda * later_advantage
            later_value = values[slot]
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

        # Update the network with PPO. A sample is one slot of one radio. With a memory it is the radio's
        # whole episode, so that the gradient reaches back through the slots.
        length = slots if args.recurrent else 1
        records = inputs, actions, log_probs, advantages, returns
        all_inputs, *others = (part.reshape(length, -1, *part.shape[2:]) for part in records)
        for _ in range(args.epochs):
            for samples in torch.randperm(radios * slots // length).split(math.ceil(args.minibatch / length)):
                action, old_log_prob, advantage, target = (part[:, samples].flatten(0, 1) for part in others)
                memory = agent.blank_memory(len(samples), scenario.channels)
                hidden, _ = agent.encode(all_inputs[:, samples], memory)
                _, log_prob, entropy, value = agent(hidden, action)
                ratio = (log_prob - old_log_prob).exp()
                clipped_ratio = ratio.clamp(1 - args.clip, 1 + args.clip)
                surrogate = torch.minimum(ratio * advantage, clipped_ratio * advantage)
                loss = -surrogate + 0.5 * (value - target) ** 2 - args.entropy * share_left * entropy
                optimizer.zero_grad()
                loss.mean().backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()

        if (batch + 1) % max(batches // 10, 1) == 0:
            print(
                f"{(batch + 1) * radios * slots:>11,} agent-steps, utility per radio {utility:.3f}",
                flush=True,
            )

    print(f"agent-steps: {batches * radios * slots}\nminutes: {(time.process_time() - started) / 60:.2f}")
    if args.out:
        torch.save(agent.state_dict(), args.out)
    if args.onnx:
        OneSlot(agent, scenario, observations.shape[1]).export(args.onnx)
    results = {"learned": eeca_gym.evaluate(Radio(agent, scenario), **scoring)} | results
    for name, result in results.items():
        print(f"{name}: {result.score:.4f}")


if __name__ == "__main__":
    try:
        main(parse_arguments())
    except eeca_gym.InputError as error:
        raise SystemExit(f"error: {error}") from None
