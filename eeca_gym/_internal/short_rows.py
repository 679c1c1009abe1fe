"""Two aids for kernels that work on many short rows, such as one row of channels for each user.

A loop over a few channels spends most of its time on starting and ending. If the compiler knows the length
of the row, it replaces the loop with a few vector instructions. `compiled_in` arranges that for the work that
is worth a second compilation. The kernel's source is the same either way, and so are its results.
"""

from collections import Counter
from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, typeof_impl

from eeca_gym._internal.compiled import Array

# A length is compiled in only for large batches, and only once they have added up to a lot of work. A first
# look at a task, or a single environment, therefore never waits for it. Both limits count numbers.
_LARGE_BATCH = 2048
_WORK_BEFORE_COMPILING = 1_000_000
_LONGEST_SHORT_ROW = 64  # Longer rows gain nothing.
_work_by_length: Counter[int] = Counter()


class _Constant(int):
    """An integer whose value is part of its Numba type, so that a kernel is compiled anew for each value."""

    _numba_type_: Any  # Numba reads this attribute on each call, which is faster than asking `typeof`.


typeof_impl.register(_Constant)(lambda constant, _context: constant._numba_type_)


@cache
def _constant(value: int) -> _Constant:
    constant = _Constant(value)
    constant._numba_type_ = types.IntegerLiteral(value)
    return constant


def compiled_in(length: int, batch_size: int) -> int:
    """Return the length of a row in the form in which to pass it to a kernel.

    The result equals `length`. If many large batches have had rows of this length, a kernel that receives the
    result is compiled a second time, with the length as a constant.

    Args:
        length: How many numbers a row has.
        batch_size: How many numbers all the rows have together.
    """
    if batch_size < _LARGE_BATCH or length > _LONGEST_SHORT_ROW:
        return length
    _work_by_length[length] += batch_size
    return _constant(length) if _work_by_length[length] > _WORK_BEFORE_COMPILING else length


def copy_row(length: int, source: Array, row: int, target: Array, start: int) -> None:
    """Copy one row of an array to a place in another. Both must be C-contiguous, and have the same dtype.

    In a kernel this moves the row as one block of memory, whereas a loop would move a short row one number at
    a time.

    Args:
        length: How many numbers a row has.
        source: The array to read. Whatever its shape, it is taken as a list of such rows.
        row: The index of the row in that list.
        target: The array to write.
        start: The index in the flattened `target` at which the copy begins.
    """
    target.flat[start : start + length] = source.flat[row * length : (row + 1) * length]


@overload(copy_row, jit_options={"forceinline": True}, strict=False)
def _compiled_copy_row(*_argument_types: Any) -> Any:
    """Return the function that kernels call in place of `copy_row`.

    After you edit this function or `_memcpy`, delete the cache of kernels, which does not notice such edits.
    """

    def copy(length: int, source: Array, row: int, target: Array, start: int) -> None:
        _memcpy(source, row * length, target, start, length)  # type: ignore[call-arg]

    return copy


@intrinsic
def _memcpy(_context: Any, source: Any, source_start: Any, target: Any, target_start: Any, count: Any) -> Any:
    """Copy `count` numbers between flat positions of two arrays. Numba calls this with their types."""
    assert source.dtype == target.dtype and source.layout == target.layout == "C"

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        origin = builder.gep(context.make_array(source)(context, builder, values[0]).data, [values[1]])
        destination = builder.gep(context.make_array(target)(context, builder, values[2]).data, [values[3]])
        bytes_per_number = context.get_abi_sizeof(context.get_data_type(source.dtype))
        cgutils.raw_memcpy(builder, destination, origin, values[4], bytes_per_number)

    return types.void(source, types.intp, target, types.intp, types.intp), generate
