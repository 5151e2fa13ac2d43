"""The innermost loops: one stored row of genotypes against a vector, in explicit SIMD.

They are written in LLVM's portable vector types, because its own vectoriser can neither unpack
two-bit calls nor prefetch, and a backward scan defeats the processor's prefetcher.

A row is float32, int8, or packed in uint32. Packed, each of 8 words holds 16 calls, and call k of
word w belongs to individual 8 k + w of their 128. Shifted to the top of its word and masked, a
call is already a float: bits 00 are 0, 01 are 2, and 11 are -2.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

CHUNK = 128  # Rows are padded to a multiple of this many individuals.
_LANES = 8
_ACCUMULATORS = 8
_CACHE_LINE = 64
_I32 = ir.IntType(32)


def pack(signs: NDArray[np.int8]) -> NDArray[np.uint32]:
    """Pack padded rows of -1, 0 and 1. The loops read them as -2, 0 and 2."""
    codes = (signs & 3).astype(np.uint32).reshape(len(signs), -1, CHUNK // _LANES, _LANES)
    shifts = np.arange(30, -1, -2, dtype=np.uint32)[:, None]
    return np.bitwise_or.reduce(codes << shifts, axis=2).reshape(len(signs), -1)


class _Emitter:
    """Writes the code of one pass over the chunks of `values`."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder = context, builder
        self._types, self._arguments = signature.args, arguments
        self.rows, self.values = self.array(0), self.array(1)
        self.stored, self.real = signature.args[0].dtype, signature.args[1].dtype
        self.vector = ir.VectorType(context.get_value_type(self.real), _LANES)
        self.length = builder.extract_value(self.values.shape, signature.args[1].ndim - 1)
        self.per_chunk = _LANES if self.stored == types.uint32 else CHUNK

    def array(self, position: int) -> Any:
        kind = self._types[position]
        if isinstance(kind, types.NoneType):
            return None
        return self.context.make_array(kind)(self.context, self.builder, self._arguments[position])

    def scalar(self, position: int, kind: Any) -> Any:
        value = self._arguments[position]
        return self.context.cast(self.builder, value, self._types[position], kind)

    def row(self, position: int) -> Any:
        width = self.builder.extract_value(self.rows.shape, 1)
        offset = self.builder.mul(self.scalar(position, types.intp), width)
        return self.builder.gep(self.rows.data, [offset])

    def splat(self, value: Any) -> Any:
        single = self.builder.insert_element(self.vector(None), value, _I32(0))
        return self.builder.shuffle_vector(single, single, ir.VectorType(_I32, _LANES)(None))

    def at(self, data: Any, chunk: Any, stride: int, offset: int, kind: Any) -> Any:
        """Return a pointer to the vector of `kind` that starts at data[chunk * stride + offset]."""
        index = self.builder.add(self.builder.mul(chunk, chunk.type(stride)), chunk.type(offset))
        return self.builder.bitcast(self.builder.gep(data, [index]), kind.as_pointer())

    def decode(self, row: Any, chunk: Any) -> Iterator[Any]:
        """Yield the vectors of one chunk of a row, as reals."""
        build, kind = self.builder, ir.VectorType(self.context.get_data_type(self.stored), _LANES)
        if self.stored == types.uint32:
            words, width = (
                build.load(self.at(row, chunk, _LANES, 0, kind), align=1),
                self.real.bitwidth,
            )
            kind = ir.VectorType(ir.IntType(width), _LANES)
            words, mask = build.zext(words, kind), kind([3 << (width - 2)] * _LANES)
            for shift in range(width - 32, width, 2):
                top = build.and_(build.shl(words, kind([shift] * _LANES)), mask)
                yield build.bitcast(top, self.vector)
            return
        for offset in range(0, CHUNK, _LANES):
            loaded = build.load(self.at(row, chunk, CHUNK, offset, kind), align=1)
            yield (build.sitofp if self.stored == types.int8 else build.fpext)(loaded, self.vector)

    def prefetch(self, row: Any, chunk: Any) -> None:
        byte = ir.IntType(8)
        signature = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), _I32, _I32, _I32])
        call = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.prefetch.p0")
        for offset in range(0, self.per_chunk, 8 * _CACHE_LINE // self.stored.bitwidth):
            address = self.at(row, chunk, self.per_chunk, offset, byte)
            self.builder.call(call, [address, _I32(0), _I32(3), _I32(1)])  # Read, keep, data.

    def _vectors(self, row: Any, ahead: Any) -> Iterator[tuple[Any, Callable[[Any], Any]]]:
        """Loop over a row. Yield each vector, and what finds its place in another array."""
        chunks = self.builder.udiv(self.length, self.length.type(CHUNK))
        with cgutils.for_range(self.builder, chunks) as loop:
            self.prefetch(ahead, loop.index)
            for k, calls in enumerate(self.decode(row, loop.index)):
                where = {"chunk": loop.index, "stride": CHUNK, "offset": k * _LANES}
                yield calls, partial(self.at, kind=self.vector, **where)

    def dots(self, row: Any, ahead: Any, count: int = 1) -> list[Any]:
        """Return the dot product of a row with each of `count` rows of the values."""
        build, zero, each = self.builder, self.vector(None), max(1, _ACCUMULATORS // count)
        starts = [
            build.gep(self.values.data, [build.mul(self.length, self.length.type(k))])
            for k in range(count)
        ]
        sums = [[cgutils.alloca_once_value(build, zero) for _ in starts] for _ in range(each)]
        for totals, (calls, place) in zip(cycle(sums), self._vectors(row, ahead)):
            for total, start in zip(totals, starts, strict=True):
                value = build.load(place(start), align=1)
                build.store(self._fma(calls, value, build.load(total)), total)
        return [self._total([build.load(t) for t in own]) for own in zip(*sums, strict=True)]

    def add(self, row: Any, ahead: Any, slope: Any, weights: Any) -> Any:
        build = self.builder
        for calls, place in self._vectors(row, ahead):
            if weights is not None:
                calls = build.fmul(calls, build.load(place(weights.data), align=1))
            address = place(self.values.data)
            build.store(self._fma(calls, slope, build.load(address, align=1)), address, align=1)
        return self.vector.element(0.0)

    def _fma(self, left: Any, right: Any, total: Any) -> Any:
        flags = ("contract",)
        return self.builder.fadd(self.builder.fmul(left, right, flags=flags), total, flags=flags)

    def _total(self, sums: list[Any]) -> Any:
        build = self.builder
        while len(sums) > 1:
            sums = [*sums[2:], build.fadd(sums[0], sums[1])]
        (total,), half = sums, _LANES // 2
        while half:
            order = ir.VectorType(_I32, _LANES)([(lane + half) % _LANES for lane in range(_LANES)])
            total, half = build.fadd(total, build.shuffle_vector(total, total, order)), half // 2
        return build.extract_element(total, _I32(0))


def _pass(arguments: tuple[Any, ...], emit: Callable[[_Emitter], Any], result: Any = None) -> Any:
    """Return an intrinsic's signature and code, if its arrays are contiguous."""
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None
    return (result or arguments[1].dtype)(*arguments), lambda *setting: emit(_Emitter(*setting))


@intrinsic
def row_dot(_: Any, rows: Any, values: Any, j: Any, ahead: Any) -> Any:
    """Return rows[j] @ values. Row `ahead`, which need not exist, is fetched into the cache."""
    return _pass((rows, values, j, ahead), lambda e: e.dots(e.row(2), e.row(3))[0])


@intrinsic
def row_dots(_: Any, rows: Any, values: Any, j: Any, ahead: Any, traits: Any) -> Any:
    """Return values @ rows[j] as a tuple as long as `traits`, unpacking the row only once."""
    result = types.UniTuple(values.dtype, len(traits))

    def emit(e: _Emitter) -> Any:
        return e.context.make_tuple(e.builder, result, e.dots(e.row(2), e.row(3), len(traits)))

    return _pass((rows, values, j, ahead, traits), emit, result)


@intrinsic
def row_add(_: Any, rows: Any, values: Any, weights: Any, i: Any, slope: Any, ahead: Any) -> Any:
    """Add slope * weights * rows[i] to `values`, in place. Weights of None are ones."""

    def emit(e: _Emitter) -> Any:
        return e.add(e.row(3), e.row(5), e.splat(e.scalar(4, e.real)), e.array(2))

    return _pass((rows, values, weights, i, slope, ahead), emit)
