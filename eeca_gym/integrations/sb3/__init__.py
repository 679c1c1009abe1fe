"""Training with Stable-Baselines3 (SB3), and scoring SB3 models.

These files are for training:

- vec_env.py has `SharedPolicyVecEnv`, in which all users share one policy.
- learner.py lets `train` run SB3's PPO, A2C and DQN, with the neural networks in networks.py.
- imitation.py trains such a network to imitate a protocol first.

These files are for scoring. Only loading.py imports SB3, and the others recognise a model by its methods:

- adapt.py decides how a model is to be scored, from the wrappers that stack.py finds around its environment.
- plain.py scores a model by calling it directly, and wrapped.py scores it inside its wrappers.
- loading.py opens a model that SB3 has saved.
"""
