"""Warnings that point at the user's own line, and the check of a keyword's choices."""

import inspect
import warnings
from collections.abc import Collection


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesalpha."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def check_choice(keyword: str, value: object, choices: Collection[object]) -> None:
    """Refuse an option that is not one of `choices`."""
    if value not in list(choices):
        names = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise ValueError(f"{keyword} must be one of {names}, not {value!r}.")
