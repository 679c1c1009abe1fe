"""`OnnxPolicy`, which plays a neural network in an ONNX file. docs/onnx.md says what such a file must hold.

The file may come from `eeca-gym export`, or from any framework. Loading it runs none of its author's code,
and reads no other file.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from dataclasses import InitVar, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, require_extra
from eeca_gym.nn.heads import at_power_level
from eeca_gym.policies.base import Policy
from eeca_gym.policies.population import INFERRED_ACTION_KINDS, decode_rows
from eeca_gym.readers.text import read_bytes
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers, WithPower
from eeca_gym.simulation.observations import layout_of, observation_size
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import check_format

ONNX_FORMAT = 1  # This is the version of the inputs, outputs and metadata that `export` writes.
_MEMORY_PER_BYTE = 6  # The file is parsed twice, and the runtime keeps its own copies of the weights.
_FLOAT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_METADATA_TYPES = {"eeca_gym_format": int, "requires": dict, "observation": dict, "training_marks": list}


def observation_parts(scenario: Scenario) -> dict[str, list[int]]:
    """Return the first index of each feature in a flat observation, and the index after its last."""
    indices = layout_of(scenario).named(np.arange(observation_size(scenario)))
    return {name: [int(values.min()), int(values.max()) + 1] for name, values in indices.items()}


def _messages_in(message: Any) -> Iterator[Any]:
    """Yield a protocol buffer message, and every message inside it."""
    yield message
    for descriptor, value in message.ListFields():
        if descriptor.message_type is not None:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _messages_in(inner)


def _checked_metadata(data: bytes, path: Path) -> dict[str, Any]:
    """Refuse a file that is no self-contained ONNX model, and return any metadata that `export` wrote."""
    import onnx
    from google.protobuf.message import DecodeError

    try:
        model = onnx.load_model_from_string(data)
    except (DecodeError, UnicodeDecodeError):
        model = onnx.ModelProto()
    if not model.graph.output:
        raise InputError(f"{path} is damaged or is not an ONNX model. Export it again.")
    for part in _messages_in(model):
        has_weights_elsewhere = isinstance(part, onnx.TensorProto) and (
            part.data_location or part.external_data
        )
        if has_weights_elsewhere or (isinstance(part, onnx.NodeProto) and part.op_type == "EPContext"):
            raise InputError(
                f"{path} points to other files, but a policy must be complete in one file. Save it with its "
                "weights inside. For torch.onnx.export, pass external_data=False."
            )
    texts = {entry.key: entry.value for entry in model.metadata_props}
    if "eeca_gym_format" not in texts:
        return {}
    metadata = {}
    for key, kind in _METADATA_TYPES.items():
        try:
            metadata[key] = json.loads(texts.get(key, ""))
        except (ValueError, RecursionError):
            metadata[key] = None
        if not isinstance(metadata[key], kind):
            raise InputError(f"The metadata {key} in {path} is damaged. Export the policy again.")
        check_format(metadata["eeca_gym_format"], ONNX_FORMAT, path)
    return metadata


@lru_cache(maxsize=16)
def _session(data: bytes) -> Any:
    """Return a runtime for a model. It is kept outside the policy, because it cannot be copied or pickled."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # The runtime would otherwise report to its maker.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # Benchmarks already run a process on each core.
    options.log_severity_level = 4  # An error is raised anyway, so it need not be logged too.
    return onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"], enable_fallback=0)


def _on_one_line(error: Exception) -> str:
    return f"{' '.join(str(error).split()):.300}"


@dataclass
class OnnxPolicy(Policy):
    """A policy that runs an ONNX model on each radio's observation.

    Args:
        path: The file to read.

    Attributes:
        checksum: A hash of the file, which identifies the policy in stored results.
        snapshots: Checksums of some of the data that it was trained on, as for `Learned`.
    """

    path: InitVar[Path]
    checksum: str = field(init=False)

    def __post_init__(self, path: Path) -> None:
        require_extra("onnx", "onnx", "onnxruntime")
        self._path, self._data = path, read_bytes(path, _MEMORY_PER_BYTE)
        self.checksum = hashlib.sha256(self._data).hexdigest()[:16]
        self._metadata = _checked_metadata(self._data, path)
        self.snapshots = [mark for mark in self._metadata.get("training_marks", ()) if isinstance(mark, int)]
        try:
            session = _session(self._data)
            inputs = {each.name: (each.shape, each.type) for each in session.get_inputs()}
            self._outputs = [output.name for output in session.get_outputs()]
        except Exception as error:  # The runtime's errors have no common base class.
            raise InputError(f"{path} cannot be run ({_on_one_line(error)}). Export it again.") from None
        self._assign_roles(inputs)

    def _assign_roles(self, inputs: dict[str, tuple[list[Any], str]]) -> None:
        """Work out from their names which inputs are the observation, the memory and the noise."""
        self._noise = [name for name in inputs if name.startswith("noise")]
        self._memories = [name for name in inputs if f"next_{name}" in self._outputs]
        others = [name for name in inputs if name not in self._noise + self._memories]
        if len(others) != 1:
            raise InputError(
                f"{self._path} has the inputs {', '.join(inputs) or '(none)':.200}, but exactly one must be "
                "the observation. Any other must have a name that begins with noise, or be a memory. A "
                "memory named x needs an output named next_x."
            )
        (self._observation,) = others
        # An axis of any length has a name or None, and here it becomes None.
        self._shapes = {
            name: [size if isinstance(size, int) else None for size in shape]
            for name, (shape, _) in inputs.items()
        }
        self._plays_one_radio = self._shapes[self._observation][:1] == [1]
        for name, (shape, kind) in inputs.items():
            sizes = self._shapes[name]
            if name in self._memories:
                fits = sizes.count(None) == 1 or (self._plays_one_radio and None not in sizes)
            else:
                fits = len(sizes) == 2 and sizes[0] in (None, 1) and sizes[1] is not None
            if not fits and name in self._memories:
                raise InputError(
                    f"The memory {name:.60} of {self._path} has the shape {shape}, but needs exactly one "
                    f"axis of any length, for the radios. For torch.onnx.export, add {name:.60} to "
                    "dynamic_axes."
                )
            if not fits or kind not in _FLOAT_TYPES:
                raise InputError(
                    f"The input {name:.60} of {self._path} is a {kind} of shape {shape}. Make it float32 "
                    "with the shape (radios, numbers), where the radios are an axis of any length, or of "
                    "length 1."
                )
        self._types = {name: _FLOAT_TYPES[kind] for name, (_, kind) in inputs.items()}

    def require_features(self, scenario: Scenario) -> None:
        """Refuse a scenario whose observations are not the ones that the model reads."""
        fix = "Give the task and the settings that it was made for, or export it again for this task."
        settings = scenario.as_dict()
        for name, value in self._metadata.get("requires", {}).items():
            if settings.get(name) != value:
                raise InputError(
                    f"{self._path} was exported for {name:.60}={value!s:.60}, but this scenario has "
                    f"{name:.60}={settings.get(name)}. {fix}"
                )
        offered = observation_parts(scenario)
        expected = self._metadata.get("observation", offered)
        if expected != offered:
            differing = [name for name in expected | offered if (name in expected) != (name in offered)]
            raise InputError(
                f"{self._path} was exported for other observations than this scenario has. They differ in "
                f"{', '.join(differing) or 'their order':.200}. {fix}"
            )
        size = self._shapes[self._observation][1]
        if size != observation_size(scenario):
            raise InputError(
                f"{self._path} reads observations of {size} numbers, but a radio of this scenario observes "
                f"{observation_size(scenario)}. {fix}"
            )

    def reset(self, view: View) -> None:
        rows_in_a_call = 1 if self._plays_one_radio else view.rows
        shapes = {name: [size or rows_in_a_call for size in shape] for name, shape in self._shapes.items()}
        calls = view.rows // rows_in_a_call
        require_memory(16 * calls * sum(map(math.prod, shapes.values())), f"The inputs of {self._path}")
        zeros = {name: np.zeros(shapes[name], self._types[name]) for name in self._memories}
        self._memory_of_calls = [zeros] * calls

    def act(self, view: View) -> AnyAction:
        inputs = {self._observation: view.observation}
        for name in self._noise:
            inputs[name] = view.random(self._shapes[name][1] or 0)
        outputs = self._run({name: values.astype(self._types[name]) for name, values in inputs.items()})
        try:
            return self._action(outputs, view)
        except InputError as error:
            raise InputError(
                f"The output of {self._path} is no action for this task. {error} A network must put out "
                "actions, and not logits."
            ) from None

    def _run(self, inputs: dict[str, Array]) -> dict[str, Array]:
        """Run the model for all radios, keep its new memory, and return its other outputs by name."""
        session = _session(self._data)
        results = []
        for call, memory in enumerate(self._memory_of_calls):
            rows = slice(call, call + 1) if self._plays_one_radio else slice(None)
            try:
                values = session.run(None, {name: each[rows] for name, each in inputs.items()} | memory)
            except Exception as error:
                raise InputError(
                    f"{self._path} failed while it ran ({_on_one_line(error)}). Check that it takes any "
                    "number of radios, and export it again."
                ) from None
            outputs = dict(zip(self._outputs, values, strict=True))
            self._memory_of_calls[call] = {name: outputs.pop(f"next_{name}") for name in self._memories}
            results.append(outputs)
        return {name: np.concatenate([np.atleast_1d(each[name]) for each in results]) for name in results[0]}

    def _action(self, outputs: dict[str, Array], view: View) -> AnyAction:
        """Return the action that the model's outputs describe."""
        action: Action | Timers
        defer_any = outputs.get("defer_any", False)
        if "timers" in outputs:
            action = Timers(np.where(outputs["timers"] > 1, np.inf, outputs["timers"]), defer_any)
        elif "channel" in outputs:
            action = Action(outputs["channel"], outputs.get("backoff", 0), defer_any)
        elif outputs:
            name = next(name for name in ("action", "actions", *outputs) if name in outputs)
            return _from_action_space(outputs[name], view)
        else:
            raise InputError("It has no output besides its memory. Add one named action.")
        if "power_share" not in outputs:
            return action
        share = outputs["power_share"]
        if share.shape != (view.rows,):
            raise InputError(
                f"Its power_share has the shape {share.shape}. Give it one number for each radio."
            )
        return WithPower(action, view.max_power_w * share)


def _from_action_space(rows: Array, view: View) -> AnyAction:
    """Convert rows of one of the environments' action spaces into the action of a `Policy`."""
    scenario = view._model.scenario
    decision = decode_rows(rows, scenario, view.random(), INFERRED_ACTION_KINDS)
    action: Action | Timers
    if decision.has_timers:
        action = Timers(decision.backoff, decision.defer_any)
    else:
        action = Action(decision.channel, decision.backoff, decision.defer_any)
    if "power" in decision.further:
        return at_power_level(action, view, decision.further["power"], scenario.power_levels)
    return action
