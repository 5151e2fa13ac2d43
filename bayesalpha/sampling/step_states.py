"""What the steps of a chain have drawn and adapted, as plain values and arrays."""

import copy
import dataclasses
from typing import Any

import numpy as np

from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.schedule import Schedule

_AS_IT_WAS = "(not stored)"  # For a setting, such as a type, that the step has in any case.


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.generic):
        return value.item()
    return (
        value if value is None or isinstance(value, int | float | str | np.ndarray) else _AS_IT_WAS
    )


def _like(template: Any, saved: Any) -> Any:
    """Return saved values in the classes of a live state."""
    if isinstance(saved, str) and saved == _AS_IT_WAS:
        return template
    if dataclasses.is_dataclass(template) and not isinstance(template, type):
        values = {}
        for field in dataclasses.fields(template):
            live = getattr(template, field.name)
            # NUTS refuses another start, and another machine may round it differently.
            is_start = field.name == "_initial_mean"
            values[field.name] = live if is_start else _like(live, saved[field.name])
        return type(template)(**values)
    if isinstance(template, dict) and "bit_generator" in template:
        # PyMC looks this name up and calls it, so it must not come from a file.
        return saved | {"bit_generator": template["bit_generator"]}
    if isinstance(template, list | tuple) and len(template) == len(saved):
        return getattr(template, "_make", type(template))(map(_like, template, saved))
    return saved


def state_of(schedule: Schedule) -> list[Any]:
    """Return the state of each step."""
    return [
        {"rng": step.rng.bit_generator.state}
        | {name: _plain(getattr(step, name)) for name in step.adapts}
        if isinstance(step, Update)
        else _plain(step.sampling_state)
        for step in schedule.methods
    ]


def restore_state(schedule: Schedule, state: list[Any] | int) -> None:
    """Undo `state_of`. Given a number instead, go on untuned, with random numbers not yet used."""
    for number, step in enumerate(schedule.methods):
        if isinstance(state, int):
            step.rng.bit_generator.state = step.rng.bit_generator.jumped(state).state
        elif isinstance(step, Update):
            step.rng.bit_generator.state = state[number]["rng"]
            for name in step.adapts:
                setattr(step, name, copy.deepcopy(state[number][name]))
        else:
            step.sampling_state = _like(step.sampling_state, copy.deepcopy(state[number]))


def form_of(schedule: Schedule) -> list[Any]:
    """Return each step's name, its variables and the names in its state."""
    return [
        [
            getattr(step, "stored_name", type(step).__name__),
            sorted(value.name for value in step.vars),
            sorted(step.adapts if isinstance(step, Update) else vars(step.sampling_state)),
        ]
        for step in schedule.methods
    ]
