"""Train BenchMARL's MAPPO, IPPO or QMIX on a batch of networks, and score the trained policy."""

import math
from pathlib import Path

import torch
from benchmarl.algorithms import IppoConfig, MappoConfig, QmixConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from compare import compare, flags, report_budget, start

from eeca_gym.learning.benchmarl import EecaTask, ExperimentPolicy

ALGORITHMS = {"mappo": MappoConfig, "ippo": IppoConfig, "qmix": QmixConfig}
NETWORKS = 32

if __name__ == "__main__":
    parser = flags(__doc__, steps=2_000_000)
    parser.add_argument("--algorithm", choices=ALGORITHMS, default="mappo", help="the algorithm to train")
    parser.add_argument(
        "--out", type=Path, default="runs", help="the folder in which to create the run's folder"
    )
    # QMIX learns from the users' mean reward, and shares out the credit by itself.
    qmix = parser.parse_args().algorithm == "qmix"
    args = start(parser, backoff_levels=4, reward="individual" if qmix else "marginal")
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out must be a folder that can be written to: {error}")

    config = ExperimentConfig.get_from_yaml()
    frames = NETWORKS * args.scenario.slots  # BenchMARL calls one slot of one network a frame.
    batches = math.ceil(args.steps / (frames * args.scenario.newcomers))
    settings = {
        "max_n_frames": batches * frames,
        "gamma": 0.3,
        "lr": 3e-4 if qmix else 3e-3,
        "prefer_continuous_actions": False,
        "on_policy_n_envs_per_worker": NETWORKS,
        "on_policy_collected_frames_per_batch": frames,
        "on_policy_n_minibatch_iters": 3,
        "on_policy_minibatch_size": 128,
        "off_policy_n_envs_per_worker": NETWORKS,
        "off_policy_collected_frames_per_batch": frames,
        "off_policy_n_optimizer_steps": 64,
        "off_policy_memory_size": 16 * frames,
        "exploration_eps_end": 0.3,
        "polyak_tau": 0.05,
        "evaluation_interval": max(batches // 10, 1) * frames,
        "loggers": ["csv"],
        "render": False,  # Videos would need a torchvision that matches the build of torch.
        "save_folder": str(args.out),
        "checkpoint_at_end": True,
        "exclude_buffer_from_checkpoint": True,
    }
    for name, value in settings.items():
        setattr(config, name, value)
    model = MlpConfig.get_from_yaml()
    model.num_cells, model.activation_class = [64, 64], torch.nn.ReLU
    algorithm = ALGORITHMS[args.algorithm].get_from_yaml()

    experiment = Experiment(EecaTask(args.scenario), algorithm, model, args.seed, config)
    experiment.run()
    print(f"folder: {experiment.folder_name}")
    report_budget(experiment.total_frames * args.scenario.newcomers)
    compare(ExperimentPolicy(experiment), args)
