"""The public names and their arguments, as plain data."""

import inspect
import typing

import bayesalpha as ba

_MODULES = (ba, ba.terms, ba.plots, ba.simulate, ba.datasets)


def _arguments(function):
    """Return the arguments that can be given by position, and the default of every argument."""
    positional, defaults = [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            defaults["**"] = "optional"
            for options in typing.get_args(parameter.annotation):
                defaults |= dict.fromkeys(sorted(options.__optional_keys__), "optional")
        elif parameter.kind != parameter.VAR_POSITIONAL:
            required = parameter.default is parameter.empty
            defaults[name] = "required" if required else repr(parameter.default)
            positional += [name] * (parameter.kind != parameter.KEYWORD_ONLY)
    return {"positional": positional, "defaults": defaults}


def _members(name, cls):
    """Yield what our own classes give a class: its constructor, methods and properties."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("bayesalpha")]
    for member in sorted({member for base in ours for member in vars(base)}):
        if member == "__init__" or not member.startswith("_"):
            value = getattr(cls, member)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}", _arguments(value) if is_method else None


def interface():
    """Return the arguments of each public name, or None if it takes none."""
    found = {}
    for module in _MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= dict(_members(path, value))
    return found
