"""The innermost loops in floating point: stored rows of genotypes against a vector.

They are explicit SIMD, because LLVM's own vectoriser can neither unpack two-bit calls nor prefetch.
A row is given by the byte at which it starts, and by its form.

Packed, each of 8 words of 32 bits holds 16 codes. Counted from the top, code k of word w belongs to
individual 8 k + w of their 128. The codes 0, 1 and 2 stand for -1, 0 and 1. The code 3 is a missing
call, which stands for 0. Read in the form `GAPS`, the same row has a one for each missing call.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesalpha.kernels.genotypes.simd_emitter import (
    I8,
    I16,
    I32,
    LANES,
    WIDE,
    Emitter,
    each,
    typed,
    vector,
)

CHUNK = 128  # Rows are padded to a multiple of this many individuals.
PACKED, BYTES, SHORTS, SINGLES, GAPS = range(5)
BITS = (2, 8, 16, 32, 2)  # For one individual, in each form.

_SUMMED_AT_ONCE = 64  # Enough separate sums to hide the latency of an addition.
_ELEMENTS = {BYTES: I8, SHORTS: I16, SINGLES: ir.FloatType()}
_LOW_BITS = 0x55555555


def _span(form: int) -> int:
    """Return how many individuals one round of a loop takes."""
    return _SUMMED_AT_ONCE if form in _ELEMENTS else CHUNK


def _reals(e: Emitter) -> ir.VectorType:
    """Return the vector type of argument 1."""
    return vector(e.context.get_value_type(e.types[1].dtype), WIDE)


def _doubled(e: Emitter, form: int, words: ir.Value) -> Iterator[ir.Value]:
    """Yield twice the values of one chunk of codes.

    At the top of a word of zeros, two bits are already a float: 00 is 0, 01 is 2, 11 is -2 and
    10 is minus zero. Those are the codes less one.
    """
    build = e.build
    low = each(_LOW_BITS, words)
    one = each(1, words)
    if form == GAPS:
        words = build.and_(build.and_(words, build.lshr(words, one)), low)
    else:
        borrowed = build.shl(build.and_(build.not_(words), low), one)
        words = build.xor(words, build.or_(low, borrowed))
    width = e.types[1].dtype.bitwidth
    twice = build.zext(e.shuffle(words, [*range(LANES)] * 2), vector(ir.IntType(width), WIDE))
    for shift in range(width - 32, width, 4):
        on_top = build.shl(twice, twice.type([shift] * LANES + [shift + 2] * LANES))
        yield build.bitcast(build.and_(on_top, each(3 << (width - 2), twice)), _reals(e))


def _decode(e: Emitter, form: int, row: ir.Value, part: ir.Value) -> Iterator[ir.Value]:
    """Yield the vectors of one span of a row, as the reals of argument 1."""
    size = _span(form) * BITS[form] // 8
    if form not in _ELEMENTS:
        yield from _doubled(e, form, e.load(row, part, size, 0, vector(I32)))
        return
    convert = e.build.fpext if form == SINGLES else e.build.sitofp
    for offset in range(0, size, WIDE * BITS[form] // 8):
        yield convert(e.load(row, part, size, offset, vector(_ELEMENTS[form], WIDE)), _reals(e))


@intrinsic
def prefetch_singles(_: object, data: types.Type, first: types.Type) -> Any:
    """Ask for one span of float32 values to be cached, from the `first`. They need not exist."""

    def emit(e: Emitter) -> None:
        start = e.build.gep(e.array(0).data, [e.index(1)])
        size = _span(SINGLES) * BITS[SINGLES] // 8
        e.prefetch(e.build.bitcast(start, I8.as_pointer()), e.index(1).type(0), size)

    return typed(types.none, (data, first), emit)


@intrinsic
def row_dot(
    _: object,
    data: types.Type,
    values: types.Type,
    form: types.Type,
    start: types.Type,
    ahead: types.Type,
) -> Any:
    """Return row @ values. The row that starts at `ahead`, which need not exist, is prefetched."""

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(1)
        reals = _reals(e)
        row = e.byte(0, e.index(3))
        later = e.byte(0, e.index(4))
        result = e.variable(reals.element)
        for form in e.cases(2, range(len(BITS))):
            span = _span(form)
            sums = [e.variable(reals) for _ in range(_SUMMED_AT_ONCE // WIDE)]
            with e.loop(operand.nitems, span) as part:
                e.prefetch(later, part, span * BITS[form] // 8)
                for k, calls in enumerate(_decode(e, form, row, part)):
                    total = sums[k % len(sums)]
                    value = e.load(operand.data, part, span, k * WIDE, reals)
                    build.store(e.fma(calls, value, build.load(total)), total)
            dot = e.total([build.load(total) for total in sums], build.fadd)
            build.store(dot if form in _ELEMENTS else build.fmul(dot, dot.type(0.5)), result)
        return build.load(result)

    return typed(values.dtype, (data, values, form, start, ahead), emit)


@intrinsic
def rows_add(
    _: object,
    data: types.Type,
    values: types.Type,
    weights: types.Type,
    form: types.Type,
    starts: types.Type,
    slopes: types.Type,
) -> Any:
    """Add weights * (slopes @ rows) to `values`, for tuples of rows that are not packed.

    Weights of None are ones.
    """

    def emit(e: Emitter) -> None:
        operand = e.array(1)
        scale = e.array(2)
        reals = _reals(e)
        rows = [e.byte(0, start) for start in e.scalars(4, types.intp)]
        amounts = [e.splat(slope, WIDE) for slope in e.scalars(5, values.dtype)]
        for form in e.cases(3, _ELEMENTS):
            span = _span(form)
            with e.loop(operand.nitems, span) as part:
                decoded = [_decode(e, form, row, part) for row in rows]
                for k, calls in enumerate(zip(*decoded, strict=True)):
                    where = part, span, k * WIDE, reals
                    old = e.load(operand.data, *where)
                    total = old if scale is None else reals(None)
                    for one, amount in zip(calls, amounts, strict=True):
                        total = e.fma(one, amount, total)
                    if scale is not None:
                        total = e.fma(total, e.load(scale.data, *where), old)
                    e.build.store(total, e.at(operand.data, *where), align=1)

    return typed(types.none, (data, values, weights, form, starts, slopes), emit)
