"""Putting a wrong formula into the package for the length of one test."""

import importlib
import inspect
import sys
from unittest import mock

from bayesalpha.kernels import _jit


def mutate(monkeypatch, module_name, old, new):
    """Replace `old` by `new` in a module's source, and use its new functions everywhere."""
    module = importlib.import_module(f"bayesalpha.{module_name}")
    source = inspect.getsource(module)
    assert source.count(old) == 1, f"{old!r} must occur exactly once in {module_name}"

    def uncached(function, **options):
        return _jit.numba.njit(**_jit._OPTIONS, **options)(function)

    namespace = {"__name__": module.__name__}
    with mock.patch.object(_jit, "jit", uncached):
        exec(compile(source.replace(old, new), "<mutant>", "exec"), namespace)

    for name, mutant in namespace.items():
        original = getattr(module, name, None)
        if getattr(original, "__module__", None) != module.__name__:
            continue
        if inspect.isclass(original) and issubclass(original, tuple):
            namespace[name] = original  # Compiled code knows these by identity.
            continue
        for user in [m for key, m in sys.modules.items() if key.startswith("bayesalpha.")]:
            if vars(user).get(name) is original:
                monkeypatch.setattr(user, name, mutant)
