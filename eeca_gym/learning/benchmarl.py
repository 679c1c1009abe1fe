"""Connect eeca-gym to BenchMARL, a library for multi-agent reinforcement learning.

`EecaTask` lets BenchMARL train on an eeca-gym task. `ExperimentPolicy` turns a BenchMARL experiment into a
policy that eeca-gym can score. This module needs the `benchmarl` extra.
"""

import sys

from eeca_gym._internal import plugins
from eeca_gym.errors import require_extra

require_extra("benchmarl", "benchmarl", "torchrl")

from eeca_gym.integrations.benchmarl_policy import ExperimentPolicy  # noqa: E402
from eeca_gym.integrations.benchmarl_task import EecaTask  # noqa: E402

__all__ = ["EecaTask", "ExperimentPolicy"]

# A saved experiment can name its task's module as `eeca_gym.learning.benchmarl.task`, and can refer to the
# user's functions through `eeca_gym.plugins`. Neither module exists as a file. These aliases let Python find
# both when it loads the experiment.
sys.modules[f"{__name__}.task"] = sys.modules[__name__]
sys.modules["eeca_gym.plugins"] = plugins
