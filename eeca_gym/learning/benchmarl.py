"""eeca-gym's tasks in BenchMARL, and its experiments as policies. It needs the `benchmarl` extra."""

import sys

from eeca_gym._internal import plugins
from eeca_gym.errors import require_extra

require_extra("benchmarl", "benchmarl", "torchrl")

from eeca_gym.integrations.benchmarl_policy import ExperimentPolicy  # noqa: E402
from eeca_gym.integrations.benchmarl_task import EecaTask  # noqa: E402

__all__ = ["EecaTask", "ExperimentPolicy"]

# Stored experiments name their task, and any function of the user's in it, by these paths.
sys.modules[f"{__name__}.task"], sys.modules["eeca_gym.plugins"] = sys.modules[__name__], plugins
