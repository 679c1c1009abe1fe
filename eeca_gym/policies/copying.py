"""Copying a policy so that the copy has its own memory, but shares any learned weights with the original.

The same policy object may play in many environments at once, so each environment needs its own copy. A plain
deep copy would also freeze the weights. In self-play, the rivals would then stop following the learner.

Models are recognised by their methods, so that this file imports neither torch nor Stable-Baselines3 (SB3).
"""

import copy
from collections.abc import Iterator
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

# The memo of `copy.deepcopy` maps the id of an object to its copy. If it maps the id to the object itself,
# that object is shared and not copied.
Memo = dict[int, Any]


def _is_sb3_model(value: Any) -> bool:
    return hasattr(type(value), "get_parameters")


def _is_torch_module(value: Any) -> bool:
    return hasattr(type(value), "named_parameters")


def objects_inside(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the value and every object inside it, without entering SB3 models or torch modules.

    Classes, Python modules and plain functions are neither yielded nor entered.

    Args:
        value: Any object. The search follows attributes, dicts, lists, tuples, bound methods and partials.
        seen: The ids of objects to skip. The id of each yielded object is added to this set.
    """
    if id(value) in seen or isinstance(value, type | ModuleType | FunctionType):
        return
    seen.add(id(value))
    yield value
    if isinstance(value, MethodType):
        yield from objects_inside(value.__self__, seen)
    elif isinstance(value, partial):
        # The pickled state of a partial holds its function, its arguments and its attributes.
        yield from objects_inside(value.__reduce__()[2], seen)
    elif not (_is_sb3_model(value) or _is_torch_module(value)):
        contents = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        children = contents.values() if isinstance(contents, dict) else contents
        for child in children:
            yield from objects_inside(child, seen)


def _share_weights(value: Any, memo: Memo) -> None:
    """Enter every SB3 model and torch parameter inside the value in the memo, so that copies share them."""
    for part in objects_inside(value, set(memo)):
        if _is_sb3_model(part):  # An SB3 model keeps no state between calls, so all of it can be shared.
            memo[id(part)] = part
        elif _is_torch_module(part):
            memo.update({id(weights): weights for weights in part.parameters()})


def copied_attributes(owner: Any, memo: Memo) -> dict[str, Any]:
    """Return deep copies of an object's attributes, by name.

    Three things are shared and not copied: learned weights, the objects that `memo` maps to themselves, and
    any attribute that cannot be copied, such as an open file. The memo gains the copies that are made.
    """
    _share_weights(vars(owner), memo)
    attributes = {}
    for name, value in vars(owner).items():
        memo_size = len(memo)
        try:
            attributes[name] = copy.deepcopy(value, memo)
        except Exception:
            # The failed attempt has left half-built copies in the memo, which other attributes must not use.
            for unfinished_id in list(memo)[memo_size:]:
                del memo[unfinished_id]
            attributes[name] = copy.copy(value) if type(value) in (dict, list, set) else value
    return attributes


def private_copy(policy: Any) -> Any:
    """Return a copy of a policy that has its own memory, but shares the learned weights.

    A class, a plain function or an SB3 model is returned as it is. An object that defines `__deepcopy__`
    decides for itself what its copies share.
    """
    if isinstance(policy, MethodType):
        return MethodType(policy.__func__, private_copy(policy.__self__))
    if isinstance(policy, type | FunctionType) or _is_sb3_model(policy):
        return policy
    if not hasattr(policy, "__dict__") or hasattr(type(policy), "__deepcopy__"):
        return copy.deepcopy(policy)
    duplicate = copy.copy(policy)
    memo: Memo = {}
    if _is_torch_module(policy):
        _share_weights(policy, memo)
    # An attribute that refers back to the policy must refer to the duplicate in the copy.
    vars(duplicate).update(copied_attributes(policy, memo | {id(policy): duplicate}))
    return duplicate
