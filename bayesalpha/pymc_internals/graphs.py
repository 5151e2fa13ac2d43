"""Reading PyTensor's graphs, and leaving notes on them."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import SpecifyShape

# Runs a graph as it stands, with no time spent on compiling.
INTERPRETED = Mode(linker="py", optimizer=None)


def graph_digest(variable: Variable, known: dict[Variable, str]) -> str:
    """Return a digest of the graph of `variable`, down to the `known` ones, and add to those."""
    if isinstance(variable, Constant):
        data = b"" if variable.data is None else np.asarray(variable.data).tobytes()
        return hashlib.sha256(data).hexdigest()
    if variable.owner is None or isinstance(variable.type, RandomType):
        return str(variable.type)
    op = variable.owner.op
    inputs = variable.owner.inputs
    for parent in inputs:
        if parent not in known:
            known[parent] = graph_digest(parent, known)
    if isinstance(op, ViewOp | SpecifyShape):  # PyMC adds these, for a name or in `pm.do`.
        return known[inputs[0]]
    return hashlib.sha256(repr([str(op), *map(known.get, inputs)]).encode()).hexdigest()


def is_random(tensor: TensorVariable) -> bool:
    """Say whether a tensor depends on any random variable."""
    return any(isinstance(variable.type, RandomType) for variable in ancestors([tensor]))


def set_note(variable: Variable, key: str, note: object) -> None:
    """Leave a note on a variable. It survives cloning, `pm.do` and pickling."""
    setattr(variable.tag, key, note)


def note_on(variable: Variable, key: str) -> Any:
    """Return the note that a variable has under this key, or None."""
    return getattr(variable.tag, key, None)


def register_numba_form(op_type: type, make: Callable[[Any], Callable[..., Any]], key: int) -> None:
    """Let PyTensor compile an Op as the function that `make(op)` returns, cached under `key`."""

    @register_funcify_default_op_cache_key(op_type)
    def funcify(op: Any, **_: Any) -> tuple[Any, int]:
        return numba_njit(make(op)), key
