"""Putting a wrong formula into the package for the length of one test."""

import functools
import importlib
import inspect
import sys
from unittest import mock

from bayesalpha.kernels import jit


def _uncached(function, **options):
    return jit.numba.njit(**jit._OPTIONS, **options)(function)


def _loaded(prefix):
    return [module for name, module in sys.modules.items() if name.startswith(prefix)]


def _rebuild(monkeypatch, module, source):
    """Run `source` in place of a module, and use its new functions everywhere."""
    namespace = {"__name__": module.__name__}
    with mock.patch.object(jit, "jit", _uncached):
        exec(compile(source, "<mutant>", "exec"), namespace)
    for name, mutant in namespace.items():
        original = getattr(module, name, None)
        if getattr(original, "__module__", None) != module.__name__:
            continue
        if inspect.isclass(original) and issubclass(original, tuple):
            namespace[name] = original  # Compiled code knows these by identity.
            continue
        for user in _loaded("bayesalpha."):
            if vars(user).get(name) is original:
                monkeypatch.setattr(user, name, mutant)


def mutate(monkeypatch, module_name, old, new):
    """Replace `old` by `new` in a module's source.

    Kernels that call it are rebuilt too, without the cache on disk: they would otherwise ignore
    the change, or store it.
    """
    target = importlib.import_module(f"bayesalpha.{module_name}")
    source = inspect.getsource(target)
    assert source.count(old) == 1, f"{old!r} must occur exactly once in {module_name}"
    kernels = _loaded("bayesalpha.kernels.")

    @functools.cache
    def rebuilt(module):
        text = source.replace(old, new) if module is target else inspect.getsource(module)
        used = [rebuilt(other) for other in kernels if f"from {other.__name__} import" in text]
        if module is target or any(used):
            _rebuild(monkeypatch, module, text)
        return module is target or any(used)

    for module in (target, *kernels):
        rebuilt(module)
