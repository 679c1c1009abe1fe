"""eeca-gym's tasks in BenchMARL, and its experiments as policies. It needs the `benchmarl` extra."""

from eeca_gym.errors import require_extra

require_extra("benchmarl", "benchmarl", "torchrl")

from eeca_gym.learning.benchmarl.policy import ExperimentPolicy  # noqa: E402
from eeca_gym.learning.benchmarl.task import EecaTask  # noqa: E402

__all__ = ["EecaTask", "ExperimentPolicy"]
