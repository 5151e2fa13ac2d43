"""The one way in which kernels are compiled, and the array types that they share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indicators = NDArray[np.int8]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
ByTrait = Any  # A float for a single trait, and an array for several.

# Numba compiles a kernel again for each literal that it is given, and checks each signed index.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba checks only a function's own file, so it would keep a cached kernel whose callee in
# another file has changed. Naming the cache after all of the kernels' sources prevents that.
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:12]

# Reassociation lets LLVM vectorise sums; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def jit(function: _Function, **options: Any) -> _Function:
    """Compile `function` on its first call, and keep the machine code on disk."""
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    options["no_cfunc_wrapper"] = True  # No kernel is passed as a pointer.
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(_Function, numba.njit(**_OPTIONS, **options)(function))


def hot(function: _Function) -> _Function:
    """Compile a loop that allocates nothing, without numba's atomic counting of references."""
    return jit(function, _nrt=False)


def internal(function: _Function) -> _Function:
    """Compile a `hot` loop for kernels alone, which takes less time than one for Python too."""
    return jit(function, _nrt=False, no_cpython_wrapper=True)


def shared(function: _Function) -> _Function:
    """Let kernels call `function`, and leave it plain Python for all else.

    Handing a random generator to compiled code takes longer than drawing a scalar.
    """
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def compiled_form_of(function: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a plain `function` another form in kernels. The decorated one picks it, by the types."""
    return overload(function, jit_options=_OPTIONS, strict=False)


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it, for the helpers of hot loops."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
