"""Doing costly set-up once for several models on the same genotypes."""

import contextlib
import contextvars
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_in_use: contextvars.ContextVar["Memory | None"] = contextvars.ContextVar("memory", default=None)


def _key(argument: Any) -> Hashable:
    """Return what stands for an argument: its value, or for genotypes and objects its identity."""
    if isinstance(argument, tuple):
        return tuple(map(_key, argument))
    if isinstance(argument, np.ndarray) and argument.itemsize == 8:
        return argument.shape, hashlib.sha256(np.ascontiguousarray(argument)).digest()
    if isinstance(argument, int | float | str):
        return repr(argument)
    return id(getattr(argument, "_calls", argument))  # Copies of one `Genotypes` share their calls.


class Memory:
    """What the `reusable` functions gave for the last model. A pickle leaves it out."""

    def __init__(self) -> None:
        self._now: dict[Hashable, tuple[Any, Any]] = {}
        self._before: dict[Hashable, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Let one model take what the one before it has left."""
        self._before, self._now = self._now, {}
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def recall(self, compute: Callable[[], Any], arguments: tuple[Any, ...]) -> Any:
        """Return the result for some arguments, the first of which is the function's name."""
        key = _key(arguments)
        if key in self._before:
            self._now[key] = self._before.pop(key)
        if key not in self._now:
            self._before = {k: v for k, v in self._before.items() if v[0][0] != arguments[0]}
            self._now[key] = arguments, compute()  # Kept, so that no other object gets their ids.
        return self._now[key][1]


def reusable(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a `Memory` keep the function's results, which nobody may change."""

    @functools.wraps(function)
    def recalling(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        compute = functools.partial(function, *arguments, **options)
        memory = _in_use.get()
        if memory is None:
            return compute()
        return memory.recall(compute, (function.__qualname__, *arguments, *options.items()))

    return recalling
