"""The caller's own functions and variables."""

import pickle
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any

from qtecpm.errors import InputError

# Between here and the caller lie ``capture``, the public method and its ``strict`` wrapper.
_OWN_FRAMES = 3


def capture(eval_env: object) -> Mapping[str, object]:
    """The namespace that ``eval_env`` means, seen from whoever called a ``strict`` method."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return _PatsyNamespace(eval_env.namespace)
    depth = 0 if eval_env is None else eval_env
    if depth == -1:
        return {}
    if isinstance(depth, int) and depth >= 0:
        try:
            frame = sys._getframe(depth + _OWN_FRAMES)
        except ValueError:
            pass
        else:
            return ChainMap(dict(frame.f_locals), frame.f_globals)
    raise InputError(
        f"eval_env={eval_env!r} is not a namespace. Pass a dict, the number of calls to look "
        "back, or -1 for none."
    )


class _PatsyNamespace(dict[str, Any]):
    """patsy's namespace, which can be searched but not listed."""

    def __init__(self, namespace: Mapping[str, object]) -> None:
        self._namespace = namespace

    def get(self, name: str, default: object = None) -> object:
        return self._namespace.get(name, default)


def code_of(function: object) -> Iterator[CodeType]:
    """The compiled code of one of the caller's functions, and of the functions inside it."""
    waiting = [getattr(getattr(function, "func", function), "__code__", None)]
    while waiting:
        code = waiting.pop()
        if isinstance(code, CodeType):
            yield code
            waiting += code.co_consts


class Captured(dict[str, object]):
    """The caller's names that a formula uses. Pickling leaves out what cannot be pickled."""

    def __reduce__(self) -> tuple[object, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        return _restore, (modules, {k: v for k, v in self.items() if _can_pickle(v)})


def _can_pickle(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _restore(modules: dict[str, str], values: dict[str, object]) -> Captured:
    return Captured({name: import_module(module) for name, module in modules.items()} | values)
