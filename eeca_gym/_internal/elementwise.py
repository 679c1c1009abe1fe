"""Calling a user's objective or rate function, which maps arrays to an array entry by entry."""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array


class Elementwise:
    """The function in one of a scenario's settings, with its own settings filled in."""

    def __init__(self, scenario: Any, setting: str, *arguments: str) -> None:
        self._code, self._usage = scenario.plugins[setting], f"{setting}({', '.join(arguments)})"
        # A function that names all of the arguments gets them by name, so their order cannot be mixed up.
        self._names = arguments if self._code.parameters.issuperset(arguments) else ()
        self._function = self._code.build(scenario.own_settings)
        self._keywords = {"scenario": scenario} if "scenario" in self._code.parameters else {}
        self.refusal = self._code.refusal

    def __call__(self, *arrays: Any) -> Array:
        """Return the function's values. It gets flat copies of the arrays, all of one length."""
        shape = np.broadcast_shapes(*map(np.shape, arrays))
        flat = [np.array(np.broadcast_to(array, shape), float).ravel() for array in arrays]
        keywords = dict(zip(self._names, flat, strict=False)) | self._keywords
        values = self._code.checked_result(self._function, self._usage, *flat[len(self._names) :], **keywords)
        if values.shape != flat[0].shape or np.iscomplexobj(values):
            raise self.refusal(
                f"returned {values.dtype} of shape {values.shape} for arrays of shape {flat[0].shape}. "
                "Return one real number for each entry."
            )
        return values.astype(float).reshape(shape)

    def probed(self, *arrays: Any) -> Array:
        """Return the function's values, after checking that each depends on its own entries alone."""
        arrays = np.broadcast_arrays(*arrays)
        values = self(*arrays)
        some = np.arange(values.size)[: values.size // 2][::-3]
        if not np.allclose(self(*(array.ravel()[some] for array in arrays)), values.ravel()[some], 1e-6, 0):
            raise self.refusal(
                "gave other values when called again with some of the same entries. Compute each entry by "
                "itself, without random draws, state, or a sum or maximum over the array."
            )
        return values
