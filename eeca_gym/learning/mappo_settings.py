"""A recipe's [mappo] table. docs/training.md describes each setting."""

from dataclasses import dataclass, field, fields

from eeca_gym.errors import InputError, check_names, real_number, warn, whole_number
from eeca_gym.nn.features import Design
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.observations import Layout, layout_of

Ramp = tuple[float, float]  # its first and its last value
_SHARES = ("gamma", "gae_lambda", "team", "ramp", "temperature")
_USUAL_MEMORY = {"won": [0.3, 0.05], "lost": [0.3], "busy": [0.3], "collided": [0.3]}
_USUAL_MEMORY |= {"interfered_utility": [1.0, 0.3, 0.05], "interference": [1.0, 0.3], "power": [0.3]}
_UNDER_DRIFT = {"utility": [0.1, 0.02], "trend": [1.0]}
_UNDER_ERRORS = {"bid": [1.0], "outside": [1.0], "backoff": [1.0]}


@dataclass
class Settings:
    learning_rate: float = 4e-3
    batch_size: int = 4096
    clip_range: float = 0.2
    gamma: Ramp = (0.0, 0.9)
    gae_lambda: float = 0.7
    team: Ramp = (0.0, 0.8)
    reach_m: float = 400.0
    novelty: Ramp = (0.0, 0.0)
    ramp: float = 0.5
    entropy: float = 0.04
    backoff_entropy: float = 0.03
    depth: int = 2
    critic_width: int = 24
    memory: dict[str, list[float]] | None = None  # unset, it suits the scenario
    ignore: list[str] = field(default_factory=list)
    lean: float = 0.0
    temperature: float = 1.0

    def __post_init__(self) -> None:
        for spec in fields(self):
            name, value = spec.name, getattr(self, spec.name)
            limits = (0, 1) if name in _SHARES else (0, 1e6)
            if spec.type is int:
                setattr(self, name, whole_number(name, value, 1, 16 if name == "depth" else 10**9))
            elif spec.type is float:
                setattr(self, name, real_number(name, value, *limits))
            elif spec.type is Ramp:
                ends = value if isinstance(value, list | tuple) and len(value) == 2 else [value, value]
                setattr(self, name, tuple(real_number(name, end, *limits) for end in ends))
        if not isinstance(self.ignore, list | tuple) or not all(isinstance(n, str) for n in self.ignore):
            raise InputError(f'ignore is a list of names, such as ["bid"], not {self.ignore!r:.60}.')
        self.ignore = list(self.ignore)
        if self.memory is not None:
            if not isinstance(self.memory, dict) or not all(
                isinstance(r, list) for r in self.memory.values()
            ):
                raise InputError(
                    "memory is a table of names and lists of rates, such as {won = [0.3, 0.05]}."
                )
            self.memory = {
                name: [real_number(f"A memory's rate for {name}", rate, 0, 1) for rate in rates]
                for name, rates in self.memory.items()
            }

    def at(self, name: str, progress: float) -> float:
        """A ramp's value, once this share of the run is done."""
        (first, last), share = getattr(self, name), min(progress / self.ramp, 1) if self.ramp else 1
        if name == "gamma" and max(first, last) < 1:  # the horizon grows by a constant factor
            return 1 - (1 - first) * ((1 - last) / (1 - first)) ** share
        return first + (last - first) * share

    def design(self, scenario: Scenario) -> Design:
        offered = layout_of(scenario)
        check_names("observation", [*self.ignore, *(self.memory or ())], offered.rows + offered.own)
        if needed := {"utility", "samples"} & set(self.ignore):
            raise InputError(f"The network cannot do without {min(needed)}. Take it out of ignore.")
        self._warn_if_unused(scenario)
        memory = self.memory
        if memory is None:
            memory = {
                name: rates for name, rates in _USUAL_MEMORY.items() if name in offered.rows + offered.own
            }
            memory |= (_UNDER_DRIFT if scenario.drift else {}) | (
                _UNDER_ERRORS if scenario.sensing_errors else {}
            )
        kept = Layout(*(tuple(name for name in part if name not in self.ignore) for part in offered))
        traces = tuple((name, rate) for name in sorted(memory.keys() - self.ignore) for rate in memory[name])
        levels = 0 if scenario.actions == "timers" else scenario.minislots or scenario.backoff_levels
        return Design(
            kept,
            traces,
            bool(self.lean and not scenario.model.csi.exact and levels),
            levels,
            self.temperature,
        )

    def _warn_if_unused(self, scenario: Scenario) -> None:
        usual, one_channel = Settings(), scenario.actions != "timers"
        for name, matters, where in (
            ("reach_m", scenario.model.topology.reuse, "on the spatial medium"),
            (
                "novelty",
                credits_expected_utility(scenario),
                "with sampled knowledge alone, and a built-in reward",
            ),
            (
                "lean",
                not scenario.model.csi.exact and one_channel,
                "with sampled knowledge and one channel a slot",
            ),
        ):
            if not matters and getattr(self, name) != getattr(usual, name):
                warn(f"{name} has an effect only {where}. Leave it out.")
        for name in set(self.ignore) & set(self.memory or ()):
            warn(f"{name} is ignored, so its memory has no effect. Leave it out of one of the two.")


def credits_expected_utility(scenario: Scenario) -> bool:
    """Whether a win's expected utility, which the score counts, can stand in for its luck."""
    return not scenario.model.csi.exact and scenario.is_assignment and "reward" not in scenario.plugins
