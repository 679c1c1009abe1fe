"""Copies that keep their own state but share learned weights, so that a rival in self-play stays current."""

import copy
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

Memo = dict[int, Any]


def _share_weights(value: Any, memo: Memo, seen: set[int]) -> None:
    if id(value) in seen or id(value) in memo or isinstance(value, type | ModuleType | FunctionType):
        return
    seen.add(id(value))
    if hasattr(type(value), "get_parameters"):  # an SB3 model, which keeps no state between calls
        memo[id(value)] = value
    elif hasattr(type(value), "named_parameters"):  # a torch module
        memo.update({id(weights): weights for weights in value.parameters()})
    elif isinstance(value, MethodType):
        _share_weights(value.__self__, memo, seen)
    elif isinstance(value, partial):
        _share_weights(value.__reduce__()[2], memo, seen)
    else:
        contents = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        for part in contents.values() if isinstance(contents, dict) else contents:
            _share_weights(part, memo, seen)


def copied_attributes(owner: Any, memo: Memo) -> dict[str, Any]:
    """Deep copies, apart from what `memo` holds and what cannot be copied, such as an open file."""
    _share_weights(vars(owner), memo, set())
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
        _share_weights(policy, memo, set())
    vars(twin).update(copied_attributes(policy, memo | {id(policy): twin}))
    return twin
