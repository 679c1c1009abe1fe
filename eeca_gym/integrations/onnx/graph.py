"""`Graph` and `Tensor`, with which an ONNX graph is written as ordinary arithmetic."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from eeca_gym.version import __version__

# These versions date from 2022, so that older runtimes can read the file too.
_OPSET, _IR_VERSION = 17, 8
_TYPES = {float: TensorProto.FLOAT, int: TensorProto.INT64, bool: TensorProto.BOOL}
_END = 2**62  # ONNX takes any number beyond the end of an axis to mean that end.


class Graph:
    """An ONNX graph that is being built. The first axis of each input and output is the radios."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []

    def input(self, name: str, width: int, meaning: str) -> "Tensor":
        """Declare an input of float32 numbers with the shape (radios, width)."""
        self._inputs.append(helper.make_tensor_value_info(name, _TYPES[float], ["radios", width], meaning))
        return Tensor(self, name)

    def output(self, name: str, tensor: "Tensor", meaning: str, kind: type = float, width: int = 0) -> None:
        """Declare an output with the shape (radios, width), or (radios,) if the width is 0."""
        shaped = tensor.to(kind).reshape(-1, width) if width else tensor.to(kind).reshape(-1)
        self._nodes.append(helper.make_node("Identity", [shaped.name], [name]))
        shape: list[Any] = ["radios", width] if width else ["radios"]
        self._outputs.append(helper.make_tensor_value_info(name, _TYPES[kind], shape, meaning))

    def constant(self, values: Any, dtype: type = np.float32) -> "Tensor":
        """Store an array or a number in the graph."""
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.array(values, dtype), name))
        return Tensor(self, name)

    def apply(self, operator: str, *arguments: Any, **attributes: Any) -> "Tensor":
        """Add an ONNX operator, and return its result. An argument that is no `Tensor` becomes float32."""
        names = [(each if isinstance(each, Tensor) else self.constant(each)).name for each in arguments]
        result = f"{operator.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return Tensor(self, result)

    def meanings(self) -> dict[str, dict[str, str]]:
        """Return the meaning of each input and of each output, by name."""
        ends = {"inputs": self._inputs, "outputs": self._outputs}
        return {side: {end.name: end.doc_string for end in values} for side, values in ends.items()}

    def model(self, metadata: Mapping[str, str]) -> onnx.ModelProto:
        """Return the finished model, without the operators and constants that no output needs."""
        needed = {output.name for output in self._outputs}
        nodes = []
        for node in reversed(self._nodes):
            if node.output[0] in needed:
                needed.update(node.input)
                nodes.append(node)
        constants = [constant for constant in self._constants if constant.name in needed]
        model = helper.make_model(
            helper.make_graph(nodes[::-1], "policy", self._inputs, self._outputs, constants),
            opset_imports=[helper.make_opsetid("", _OPSET)],
            ir_version=_IR_VERSION,
            producer_name="eeca-gym",
            producer_version=__version__,
        )
        helper.set_model_props(model, dict(metadata))
        onnx.checker.check_model(model, full_check=True)
        return model


def _binary(operator: str, swapped: bool = False) -> Any:
    def method(self: "Tensor", other: Any) -> "Tensor":
        return self.graph.apply(operator, *((other, self) if swapped else (self, other)))

    return method


class Tensor:
    """A value in a `Graph`. Its operators broadcast as NumPy's do, and its reductions keep their axis.

    Whole numbers, such as a chosen channel, are held as float32 until they leave the graph.
    """

    __array_ufunc__ = None  # This makes `array * tensor` call the tensor's method.
    __add__, __radd__ = _binary("Add"), _binary("Add", swapped=True)
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", swapped=True)
    __mul__, __rmul__ = _binary("Mul"), _binary("Mul", swapped=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", swapped=True)
    __lt__, __le__, __gt__ = _binary("Less"), _binary("LessOrEqual"), _binary("Greater")
    __and__, __matmul__ = _binary("And"), _binary("MatMul")
    equals, at_least, at_most = _binary("Equal"), _binary("Max"), _binary("Min")

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def apply(self, operator: str, **attributes: Any) -> "Tensor":
        """Return the result of an ONNX operator with one argument, such as "Exp"."""
        return self.graph.apply(operator, self, **attributes)

    def _integers(self, values: Any) -> "Tensor":
        return self.graph.constant(values, np.int64)

    def to(self, kind: type) -> "Tensor":
        """Convert to float32, int64 or bool, given float, int or bool."""
        return self.apply("Cast", to=_TYPES[kind])

    def reshape(self, *shape: int) -> "Tensor":
        return self.graph.apply("Reshape", self, self._integers(shape))

    def with_last_axes_swapped(self) -> "Tensor":
        """Swap the last two of three axes."""
        return self.apply("Transpose", perm=[0, 2, 1])

    def part(self, start: int, stop: int = _END) -> "Tensor":
        """Return `self[..., start:stop]`."""
        return self.graph.apply("Slice", self, *(self._integers([each]) for each in (start, stop, -1)))

    def take(self, indices: Sequence[int], axis: int = -1) -> "Tensor":
        """Return the entries with these indices along an axis."""
        return self.graph.apply("Gather", self, self._integers(indices), axis=axis)

    def clip(self, low: float, high: float) -> "Tensor":
        return self.at_least(low).at_most(high)

    def max(self, axis: int) -> "Tensor":
        return self.apply("ReduceMax", axes=[axis])

    def mean(self, axis: int) -> "Tensor":
        return self.apply("ReduceMean", axes=[axis])

    def sum(self, axis: int) -> "Tensor":
        return self.graph.apply("ReduceSum", self, self._integers([axis]))

    def cumsum(self, axis: int) -> "Tensor":
        return self.graph.apply("CumSum", self, self._integers(axis))

    def argmax(self, axis: int) -> "Tensor":
        """Return the index of the first highest entry along an axis."""
        return self.apply("ArgMax", axis=axis).to(float)

    def modulo(self, divisor: int) -> "Tensor":
        """Return the remainder of a number that is not negative."""
        return self.graph.apply("Mod", self, divisor, fmod=1)

    def repeated(self, channels: int) -> "Tensor":
        """Turn the shape (radios, 1, width) into (radios, channels, width)."""
        return self.graph.apply("Expand", self, self._integers([1, channels, 1]))


def where(condition: Tensor, if_true: Any, if_false: Any) -> Tensor:
    return condition.graph.apply("Where", condition, if_true, if_false)


def join(parts: Sequence[Tensor], axis: int = -1) -> Tensor:
    """Concatenate tensors along an axis."""
    return parts[0].graph.apply("Concat", *parts, axis=axis)
