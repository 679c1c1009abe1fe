"""eeca-gym's tasks in BenchMARL, and its experiments as policies. It needs the `benchmarl` extra."""

import sys

from eeca_gym.errors import require_extra

require_extra("benchmarl", "benchmarl", "torchrl")

from eeca_gym.integrations.benchmarl_policy import ExperimentPolicy  # noqa: E402
from eeca_gym.integrations.benchmarl_task import EecaTask  # noqa: E402

__all__ = ["EecaTask", "ExperimentPolicy"]

sys.modules[f"{__name__}.task"] = sys.modules[__name__]  # stored experiments name EecaTask by that path
