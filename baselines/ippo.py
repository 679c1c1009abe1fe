"""Train independent PPO (IPPO) on a task. This single file is meant to be copied and changed.

    python baselines/ippo.py --task spatial-12 --against stake-reuse

All radios share one neural network, and each radio runs it on its own observation. The script trains that
network, and then scores it beside other policies. It needs the `train` extra, and it uses only eeca-gym's
public interface.

An agent-step is one slot of one radio. An action is a row of whole numbers: the channel, the level of the
backoff, whether to defer to a tone on any channel, and the power level if the task has one. Without carrier
sensing, the environment takes no backoff and no choice of deferring.
"""

import argparse
import math
import time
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
    args = parser.parse_args()
    for name in ("steps", "width", "epochs", "minibatch", "episodes", "learning_rate", "clip"):
        if not getattr(args, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0.")
    if args.seed < 0:
        parser.error("--seed must be at least 0.")
    if not (0 <= args.gamma <= 1 and 0 <= args.gae_lambda <= 1):
        parser.error("--gamma and --gae-lambda must be from 0 to 1.")
    if args.out and (args.out.exists() or not args.out.parent.is_dir()):
        parser.error(f"--out must name a new file in an existing folder, which {args.out} does not.")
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
    """

    def __init__(self, features: int, levels: int, width: int, power_levels: int = 0) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.second, self.context = nn.Linear(width, width), nn.Linear(width, width)
        self.channel, self.silence = nn.Linear(width, 1), nn.Linear(width, 1)
        self.backoff = nn.Linear(width, levels)
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.power = nn.Linear(width, power_levels) if power_levels else None

    def forward(
        self, inputs: Tensor, action: Tensor | None = None, uniform: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Choose an action for each radio, or evaluate actions that were chosen earlier.

        Args:
            inputs: The observations, as (radios, channels, features).
            action: The actions to evaluate. By default, new actions are drawn.
            uniform: Random numbers for those draws, as (radios, 2), or (radios, 3) with a power level.

        Returns:
            The actions as (radios, 3), or (radios, 4) with a power level. Then their log-probabilities, the
            entropies and the values, each as (radios,).
        """
        uniform = torch.rand(len(inputs), 3 if self.power else 2) if uniform is None else uniform
        channels = inputs.shape[1]
        hidden = self.first(4 * inputs - 1).relu()  # This maps inputs from 0 to 1 onto the range -1 to 3.
        # The maximum over the channels lets each channel be compared with the others.
        hidden = (self.second(hidden) + self.context(hidden.amax(1, keepdim=True))).relu()
        pooled = hidden.mean(1)

        # The radio first chooses a channel. One further choice, after the last channel, means silence.
        channel_choice = Categorical(
            logits=torch.cat([self.channel(hidden)[..., 0], self.silence(pooled)], 1)
        )
        channel = draw(channel_choice, uniform[:, 0]) if action is None else action[:, 0]
        sends = channel < channels

        # The backoff and the power depend on the hidden units of the chosen channel.
        chosen_hidden = hidden[torch.arange(len(inputs)), channel % channels]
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

    @torch.no_grad()
    def act(self, view: eeca_gym.View) -> eeca_gym.Action | eeca_gym.WithPower:
        inputs = by_channel(view.observation, self.scenario)
        uniform = torch.tensor(view.random(3 if view.chooses_power else 2))
        channel, level, defer, *power = self.agent(inputs, uniform=uniform)[0].numpy().T
        # As in training, the backoff falls at a random point within its level.
        backoff = (level + view.random()) / self.scenario.backoff_levels
        action = eeca_gym.Action(np.where(channel < view.channels, channel, -1), backoff, defer == 1)
        if not power:
            return action
        # The power levels are 3 dB apart, and the highest level is the maximum power.
        below_db = 3 * (self.scenario.power_levels - 1 - power[0])
        return eeca_gym.WithPower(action, view.max_power_w * 10 ** (-below_db / 10))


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
    backoff_levels, unused_parts = (scenario.backoff_levels, []) if scenario.carrier_sense else (1, [1, 2])
    agent = Agent(features, backoff_levels, args.width, power_levels)
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5)

    batches = math.ceil(args.steps / (radios * slots))
    started = time.process_time()
    for batch in range(batches):
        share_left = 1 - batch / batches
        optimizer.param_groups[0]["lr"] = args.learning_rate * share_left

        # Play one episode in every network. They end together, and the next ones start by themselves.
        rollout, utility = [], 0.0
        for _ in range(slots):
            inputs = by_channel(observations, scenario)
            with torch.no_grad():
                action, log_prob, _, value = agent(inputs)
            observations, reward, _, infos = env.step(np.delete(action.numpy(), unused_parts, axis=1))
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

        # Update the network with PPO. Each slot of each radio is one sample.
        samples = [part.flatten(0, 1) for part in (inputs, actions, log_probs, advantages, returns)]
        for _ in range(args.epochs):
            for rows in torch.randperm(radios * slots).split(args.minibatch):
                inputs, action, old_log_prob, advantage, target = (part[rows] for part in samples)
                _, log_prob, entropy, value = agent(inputs, action)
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
    results = {"learned": eeca_gym.evaluate(Radio(agent, scenario), **scoring)} | results
    for name, result in results.items():
        print(f"{name}: {result.score:.4f}")


if __name__ == "__main__":
    try:
        main(parse_arguments())
    except eeca_gym.InputError as error:
        raise SystemExit(f"error: {error}") from None
