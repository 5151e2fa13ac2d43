"""Threads that help a compiled loop with jobs of a few microseconds.

Waking a thread takes longer than such a job, so the helpers spin while they wait. The leader posts
a job, which has several parts. Whoever claims a part first does it, the leader too. So a helper
that has no core holds up nobody unless it has begun a part, and the leader can also work alone.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesalpha.kernels.jit import Indices, inline

Board = Indices  # Row 0 has the job's number. Each part has a row: the last job claimed, and done.

DISMISSED = -1
_CLAIMED, _DONE = range(2)
_SPACING = 16  # Keeps each row in cache lines of its own.
_SPINS = 2000  # Then the core is offered to other threads.
_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
    kind = signature.args[0]
    board = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, board, arguments[1:3])


@intrinsic
def _read(_: object, board: types.Type, row: types.Type, column: types.Type) -> Any:
    """Return an entry. All that its writer did before writing it can then be seen."""

    def generate(context: Any, builder: Any, *call: Any) -> ir.Value:
        return builder.load_atomic(_address(context, builder, *call), "acquire", 8)

    return types.int64(board, types.intp, types.intp), generate


@intrinsic
def _swap(
    _: object, board: types.Type, row: types.Type, column: types.Type, job: types.Type
) -> Any:
    """Raise an entry to at least `job`, and return what it was."""

    def generate(context: Any, builder: Any, *call: Any) -> ir.Value:
        return builder.atomic_rmw("max", _address(context, builder, *call), call[1][3], "acq_rel")

    return types.int64(board, types.intp, types.intp, types.int64), generate


@intrinsic
def _give_way(_: object) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> ir.Value:
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])

    return types.int32(), generate


def new_board(n_parts: int) -> Board:
    """Return the board of a team whose every job has so many parts."""
    return np.zeros((1 + n_parts, _SPACING), np.int64)


@inline
def post(board: Board) -> int:
    """Start the next job, which the leader has described, and return its number."""
    job = board[0, 0] + 1
    _swap(board, 0, 0, job)
    return job


@inline
def next_job(board: Board, last: int) -> int:
    """Wait for a job after the `last`, and return its number or `DISMISSED`."""
    spins = 0
    while _read(board, 0, 1) != DISMISSED:
        job = _read(board, 0, 0)
        if job > last:
            return job
        spins += 1
        if spins > _SPINS:
            _give_way()
    return DISMISSED


@inline
def claim(board: Board, part: int, job: int) -> bool:
    """Say whether the caller is the one to do this part."""
    return _read(board, 1 + part, _CLAIMED) < job and _swap(board, 1 + part, _CLAIMED, job) < job


@inline
def finish(board: Board, part: int, job: int) -> None:
    """Say that a claimed part is done."""
    _swap(board, 1 + part, _DONE, job)


@inline
def wait_for(board: Board, part: int, job: int) -> None:
    """Wait until a part is done."""
    spins = 0
    while _read(board, 1 + part, _DONE) < job:
        spins += 1
        if spins > _SPINS:
            _give_way()


@contextlib.contextmanager
def helping(board: Board, count: int, assist: Callable[[int], None]) -> Iterator[None]:
    """Run `count` - 1 helpers, and then dismiss them. Each is told which part to try first."""
    n_parts = len(board) - 1
    board[0, 1] = 0
    helpers = []
    try:
        for number in range(1, count):
            helper = threading.Thread(target=assist, args=(number * n_parts // count,), daemon=True)
            helper.start()
            helpers.append(helper)
        yield
    finally:
        board[0, 1] = DISMISSED
        for helper in helpers:
            helper.join()
