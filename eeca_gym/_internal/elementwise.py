"""Call and check a user's objective or rate function.

Such a function must work entry by entry: it takes arrays of one length, and entry i of its result depends
only on entry i of each array.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array


class Elementwise:
    """The user's function from one of a scenario's settings, ready to be called on arrays of any shape.

    The scenario's values for the function's own settings are already filled in.

    Args:
        scenario: The scenario that holds the function.
        setting: The name of the setting, such as "rate_function".
        *arguments: The names of the arrays that the function receives, in order.

    Attributes:
        refusal: Builds an `InputError` about the function, as `Plugin.refusal` does.
    """

    def __init__(self, scenario: Any, setting: str, *arguments: str) -> None:
        self._code = scenario.plugins[setting]
        self._usage = f"{setting}({', '.join(arguments)})"
        # A function that names all of the arguments gets them by name, so their order cannot be mixed up.
        self._names = arguments if self._code.parameters.issuperset(arguments) else ()
        self._function = self._code.build(scenario.own_settings)
        self._keywords = {"scenario": scenario} if "scenario" in self._code.parameters else {}
        self.refusal = self._code.refusal

    def __call__(self, *arrays: Any) -> Array:
        """Return the function's values, in the shape to which the arrays broadcast.

        The function itself receives flat copies of the arrays, all of the same length.
        """
        shape = np.broadcast_shapes(*map(np.shape, arrays))
        flat = [np.array(np.broadcast_to(array, shape), float).ravel() for array in arrays]
        keywords = dict(zip(self._names, flat, strict=False)) | self._keywords
        positional = flat[len(self._names) :]
        values = self._code.checked_result(self._function, self._usage, *positional, **keywords)
        if values.shape != flat[0].shape or np.iscomplexobj(values):
            raise self.refusal(
                f"returned {values.dtype} of shape {values.shape} for arrays of shape {flat[0].shape}. "
                "Return one real number for each entry."
            )
        return values.astype(float).reshape(shape)

    def probed(self, *arrays: Any) -> Array:
        """Return the function's values, after checking that each value depends only on its own entries."""
        arrays = np.broadcast_arrays(*arrays)
        values = self(*arrays)
        # The second call gets every third entry of the first half, in reverse order.
        subset = np.arange(values.size)[: values.size // 2][::-3]
        repeated = self(*(array.ravel()[subset] for array in arrays))
        if not np.allclose(repeated, values.ravel()[subset], rtol=1e-6, atol=0):
            raise self.refusal(
                "gave other values when called again with some of the same entries. Compute each entry by "
                "itself, without random draws, state, or a sum or maximum over the array."
            )
        return values
