"""The code that works with other libraries: Stable-Baselines3, BenchMARL, torch and ONNX.

No other part of eeca-gym depends on those libraries, so the base install works without them.
"""
