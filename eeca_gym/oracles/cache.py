"""Remembering costly schedules, since every policy that is scored on an episode needs the same one."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array

_MOST_BYTES = 64e6
_BYTES_PER_ENTRY = 300


class Memoised:
    """A function of arrays and numbers. It is looked up by their values, so an answer is never stale."""

    def __init__(self, function: Callable[..., Array]) -> None:
        self._function = function
        self._answers: dict[bytes, Array] = {}
        self._bytes = 0

    def __call__(self, *arguments: Any) -> Array:
        digest = hashlib.sha256()
        for array in map(np.ascontiguousarray, arguments):
            digest.update(repr((array.shape, array.dtype.char)).encode())
            digest.update(array.data)
        if (answer := self._answers.get(key := digest.digest())) is None:
            if self._bytes > _MOST_BYTES:
                self._answers, self._bytes = {}, 0
            answer = self._answers[key] = self._function(*arguments)
            answer.flags.writeable = False
            self._bytes += answer.nbytes + _BYTES_PER_ENTRY
        return answer
