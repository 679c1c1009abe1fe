"""Copies that keep their own state but share learned weights, so that a rival in self-play stays current."""

import copy
from collections.abc import Iterator
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

Memo = dict[int, Any]


def parts_of(value: Any, seen: set[int]) -> Iterator[Any]:
    """It and all that it holds, down to functions, SB3 models and torch modules."""
    if id(value) in seen or isinstance(value, type | ModuleType | FunctionType):
        return
    seen.add(id(value))
    yield value
    if isinstance(value, MethodType):
        yield from parts_of(value.__self__, seen)
    elif isinstance(value, partial):
        yield from parts_of(value.__reduce__()[2], seen)
    elif not (hasattr(type(value), "get_parameters") or hasattr(type(value), "named_parameters")):
        contents = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        for part in contents.values() if isinstance(contents, dict) else contents:
            yield from parts_of(part, seen)


def _share_weights(value: Any, memo: Memo) -> None:
    for part in parts_of(value, set(memo)):
        if hasattr(type(part), "get_parameters"):  # an SB3 model, which keeps no state between calls
            memo[id(part)] = part
        elif hasattr(type(part), "named_parameters"):  # a torch module
            memo.update({id(weights): weights for weights in part.parameters()})


def copied_attributes(owner: Any, memo: Memo) -> dict[str, Any]:
    """Deep copies, apart from what `memo` holds and what cannot be copied, such as an open file."""
    _share_weights(vars(owner), memo)
    attributes = {}
    for name, value in vars(owner).items():
        known = len(memo)
        try:
            attributes[name] = copy.deepcopy(value, memo)
        except Exception:
            for unfinished in list(memo)[known:]:
                del memo[unfinished]
            attributes[name] = copy.copy(value) if type(value) in (dict, list, set) else value
    return attributes


def private_copy(policy: Any) -> Any:
    if isinstance(policy, MethodType):
        return MethodType(policy.__func__, private_copy(policy.__self__))
    if isinstance(policy, type | FunctionType) or hasattr(type(policy), "get_parameters"):
        return policy
    if not hasattr(policy, "__dict__") or hasattr(type(policy), "__deepcopy__"):
        return copy.deepcopy(policy)
    twin, memo = copy.copy(policy), dict[int, Any]()
    if hasattr(type(policy), "named_parameters"):
        _share_weights(policy, memo)
    vars(twin).update(copied_attributes(policy, memo | {id(policy): twin}))
    return twin
