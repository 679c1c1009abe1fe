"""The last step of each example: scoring its policy beside `random`."""

from typing import Any

import eeca_gym

# Small, so that a plain multilayer perceptron learns within a minute on one core.
SETTINGS: dict[str, Any] = {"users": 4, "channels": 4, "slots": 16}
# On episodes that are never scored, and with no value left to bootstrap after the last slot.
TRAINING = SETTINGS | {"split": "train", "horizon": "terminate"}


def compare(policy: Any, others: str | None = None) -> None:
    """Prints the score; or, for one learner among `others`, that learner's mean utility."""
    for name, candidate in (("learned", policy), ("random", "random")):
        result = eeca_gym.evaluate(candidate, episodes=500, others=others, **SETTINGS)
        print(f"{name}: {result.user_utility[0] if others else result.score:.4f}")
