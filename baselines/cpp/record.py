"""Export a trained policy, and record what the original observes and does, for run_policy.cpp to replay.

The recording has one radio's episode after another. The word "start" begins an episode. Each slot has a line
for each input and for each part of the action, with its name, its length and its numbers. The word "act" ends
the slot.
"""

import argparse
from pathlib import Path

import numpy as np

from eeca_gym import View, make_scenario
from eeca_gym.integrations.onnx.export import export
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks

_NO_TIMER = 2  # An exported policy writes this for a channel that it does not try.


def record(policy: str, task: str, folder: Path) -> None:
    """Write policy.onnx, and recording.txt with the first episode of the task."""
    scenario = make_scenario(task)
    players = population(policy, scenario)
    learned = learned_in(players.groups[0].policy)
    if learned is None:
        raise SystemExit(f"{policy} is not a trained policy. Give a training folder, or ppo.")
    folder.mkdir(parents=True, exist_ok=True)
    inputs = export(learned, scenario, folder / "policy.onnx")["inputs"]

    _, _, design, _ = learned.parts()

    networks = Networks(scenario, 0, np.arange(1))
    slots = []
    while not networks.finished:
        view = View(networks)  # A new view makes the same random draws as the one that the policy gets.
        values = {"observation": view.observation}
        if design:
            values["noise"] = view.random(design.draws(scenario.channels))
        if "noise_backoff" in inputs:
            values["noise_backoff"] = view.random()
        decision = players.act(networks)
        if decision.has_timers:
            values["timers"] = np.minimum(decision.backoff[0], _NO_TIMER)
        else:
            values |= {"channel": decision.channel[0], "backoff": decision.backoff[0]}
        values["defer_any"] = decision.defer_any[0]
        if "power_w" in decision.further:
            values["power_share"] = decision.further["power_w"][0] / view.max_power_w
        slots.append(values)
        networks.step(decision)

    with (folder / "recording.txt").open("w") as file:
        for user in range(scenario.newcomers):
            print("start", file=file)
            for values in slots:
                for name, of_users in values.items():
                    numbers = np.ravel(of_users[user]).astype(np.float32)
                    print(name, len(numbers), *numbers, file=file)
                print("act", file=file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy", help="a training folder, or a shipped network such as ppo")
    parser.add_argument("task", help="a task's name, or a scenario file")
    parser.add_argument("folder", type=Path, help="the folder to write to")
    record(**vars(parser.parse_args()))
