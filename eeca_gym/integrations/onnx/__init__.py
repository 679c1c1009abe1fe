"""The export of trained policies to ONNX, which is a file format for neural networks.

- export.py writes the file and its metadata.
- networks.py states the forward passes of the package `nn` again, as ONNX operators. Tests check that the two
  choose the same actions.
- graph.py lets networks.py write those operators as arithmetic.

`policies/onnx_file.py` plays such a file. docs/onnx.md describes the format.
"""
