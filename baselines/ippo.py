"""Independent PPO in one file, to copy and change: every radio runs one shared network on its own view.

    python baselines/ippo.py --task spatial-12 --against stake-reuse

It needs the `train` extra, and uses only eeca-gym's public interface.
"""

import argparse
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
    add("--steps", type=int, default=4_000_000, help="agent-steps, rounded up to whole batches")
    add("--seed", type=int, default=0, help="of the training episodes and the network")
    add("--reward", default="marginal", help="to train on, in place of the task's; the score ignores it")
    add("--networks", type=int, default=16, help="a batch is one episode in each of these")
    add("--width", type=int, default=32, help="hidden units for each channel")
    add("--learning-rate", type=float, default=4e-3, help="at the start; it falls linearly to 0")
    add("--gamma", type=float, default=0.7, help="the discount")
    add("--gae-lambda", type=float, default=0.7, help="how far an advantage looks ahead")
    add("--epochs", type=int, default=1, help="passes over each batch")
    add("--minibatch", type=int, default=1024, help="agent-steps for each gradient step")
    add("--clip", type=float, default=0.2, help="PPO's limit on the change of a probability")
    add("--entropy", type=float, default=0.02, help="the bonus for exploring; it falls linearly to 0")
    add("--episodes", type=int, default=1000, help="to score on")
    add("--score-seed", type=int, default=0, help="of those episodes; while you tune, use another")
    add("--against", nargs="*", default=[], metavar="POLICY", help="policies to score beside it and random")
    add("--out", type=Path, help="a new file for the weights")
    args = parser.parse_args()
    for name in ("steps", "width", "epochs", "minibatch", "episodes", "learning_rate", "clip"):
        if not getattr(args, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0.")
    if args.seed < 0:
        parser.error("--seed must be at least 0.")
    if not (0 <= args.gamma <= 1 and 0 <= args.gae_lambda <= 1):
        parser.error("--gamma and --gae-lambda run from 0 to 1.")
    if args.out and (args.out.exists() or not args.out.parent.is_dir()):
        parser.error(f"--out must name a new file in an existing folder, which {args.out} does not.")
    return args


def by_channel(observations: Any, scenario: eeca_gym.Scenario) -> Tensor:
    """As (radios, channels, features). What a radio knows of itself is repeated for each channel."""
    parts = eeca_gym.split_observation(observations, scenario).values()
    columns = np.broadcast_arrays(*(part.reshape(len(observations), -1) for part in parts))
    return torch.from_numpy(np.stack(columns, axis=2))


def draw(choice: Categorical, uniform: Tensor) -> Tensor:
    """The caller gives the random numbers, so that a score can repeat with the episode's seed."""
    return (choice.probs.cumsum(1)[:, :-1] < uniform[:, None]).sum(1)


class Agent(nn.Module):
    """Treats all channels alike, so that what it learns on one holds on the others."""

    def __init__(self, features: int, levels: int, width: int, power_levels: int = 0) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.second, self.context = nn.Linear(width, width), nn.Linear(width, width)
        self.channel, self.silence = nn.Linear(width, 1), nn.Linear(width, 1)
        self.backoff = nn.Linear(width, levels)
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.power = nn.Linear(width, power_levels) if power_levels else None

    def forward(
        self, seen: Tensor, action: Tensor | None = None, uniform: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """An action, which is drawn unless given, its log chance, the entropy and the value."""
        uniform = torch.rand(len(seen), 3 if self.power else 2) if uniform is None else uniform
        hidden = self.first(4 * seen - 1).relu()
        hidden = (self.second(hidden) + self.context(hidden.amax(1, keepdim=True))).relu()
        overall, channels = hidden.mean(1), seen.shape[1]

        # First a channel, where the last choice is silence. Then the backoff there, and the power.
        where = Categorical(logits=torch.cat([self.channel(hidden)[..., 0], self.silence(overall)], 1))
        channel = draw(where, uniform[:, 0]) if action is None else action[:, 0]
        there, sends = hidden[torch.arange(len(seen)), channel % channels], channel < channels
        when = Categorical(logits=self.backoff(there))
        level = draw(when, uniform[:, 1]) if action is None else action[:, 1]
        parts = [channel, level, torch.zeros_like(level)]  # 0: defer on that channel only
        log_chance = where.log_prob(channel) + sends * when.log_prob(level)
        entropy = where.entropy() + when.entropy()
        if self.power:
            power = Categorical(logits=self.power(there))
            parts.append(draw(power, uniform[:, 2]) if action is None else action[:, 3])
            log_chance, entropy = log_chance + sends * power.log_prob(parts[3]), entropy + power.entropy()
        return torch.stack(parts, 1), log_chance, entropy, self.critic(overall)[:, 0]


class Radio(eeca_gym.Policy):
    """The trained agent, as `evaluate` takes it."""

    def __init__(self, agent: Agent, scenario: eeca_gym.Scenario) -> None:
        self.agent, self.scenario = agent, scenario

    @torch.no_grad()
    def act(self, view: eeca_gym.View) -> eeca_gym.Action | eeca_gym.WithPower:
        seen = by_channel(view.observation, self.scenario)
        uniform = torch.tensor(view.random(2 + view.chooses_power))
        channel, level, defer, *power = self.agent(seen, uniform=uniform)[0].numpy().T
        backoff = (level + view.random()) / self.scenario.backoff_levels
        action = eeca_gym.Action(np.where(channel < view.channels, channel, -1), backoff, defer == 1)
        if not power:
            return action
        below_db = 3 * (self.scenario.power_levels - 1 - power[0])
        return eeca_gym.WithPower(action, view.max_power_w * 10 ** (-below_db / 10))


def main(args: argparse.Namespace) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    # Before training, so that a misspelt name costs nothing.
    scoring = {"task": args.task, "episodes": args.episodes, "seed": args.score_seed}
    results = {name: eeca_gym.evaluate(name, **scoring) for name in [*args.against, "random"]}

    # Each radio of each network is one row. "train" episodes are never scored, and "terminate" says that
    # nothing is earned after the last slot.
    env = SharedPolicyVecEnv(args.task, args.networks, split="train", horizon="terminate", reward=args.reward)
    scenario, radios, slots = env.scenario, env.num_envs, env.scenario.slots
    if scenario.actions != "multidiscrete":
        raise eeca_gym.InputError(f"This agent has no {scenario.actions} actions. Leave that setting out.")
    env.seed(args.seed)
    observations: Any = env.reset()
    features, powers = by_channel(observations, scenario).shape[2], scenario.power == "chosen"
    agent = Agent(features, scenario.backoff_levels, args.width, scenario.power_levels * powers)
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5)

    batches, started = -(-args.steps // (radios * slots)), time.process_time()
    for batch in range(batches):
        share_left = 1 - batch / batches
        optimizer.param_groups[0]["lr"] = args.learning_rate * share_left

        # Play one episode in every network. They end together, and the next ones start by themselves.
        played, utility = [], 0.0
        for _ in range(slots):
            seen = by_channel(observations, scenario)
            with torch.no_grad():
                action, log_chance, _, value = agent(seen)
            observations, reward, _, infos = env.step(action.numpy())
            played.append((seen, action, log_chance, value, torch.from_numpy(reward)))
            utility += sum(info["utility"] for info in infos) / (radios * slots)
        seen, actions, log_chances, values, rewards = map(torch.stack, zip(*played, strict=True))

        # Generalised advantage estimation, from the last slot back.
        advantages = torch.zeros_like(rewards)
        later_value = later_advantage = torch.zeros(radios)
        for slot in reversed(range(slots)):
            td_error = rewards[slot] + args.gamma * later_value - values[slot]
            advantages[slot] = later_advantage = td_error + args.gamma * args.gae_lambda * later_advantage
            later_value = values[slot]
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

        # PPO's update, with the slots of all radios as one pile.
        pile = [part.flatten(0, 1) for part in (seen, actions, log_chances, advantages, returns)]
        for _ in range(args.epochs):
            for rows in torch.randperm(radios * slots).split(args.minibatch):
                seen, action, old_log_chance, advantage, target = (part[rows] for part in pile)
                _, log_chance, entropy, value = agent(seen, action)
                ratio = (log_chance - old_log_chance).exp()
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - args.clip, 1 + args.clip) * advantage)
                loss = -gain + 0.5 * (value - target) ** 2 - args.entropy * share_left * entropy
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
