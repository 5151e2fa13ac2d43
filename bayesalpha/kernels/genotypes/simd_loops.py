"""The innermost loops: stored rows of genotypes against a vector.

They are explicit SIMD, because LLVM's own vectoriser can neither unpack two-bit calls nor prefetch.

A row is float32, int8, or packed in uint32. Packed, each of 8 words holds 16 calls, and call k of
word w belongs to individual 8 k + w of their 128. Shifted to the top of its word and masked, a
call is already a float: bits 00 are 0, 01 are 2, and 11 are -2. `calls.pack` writes them.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesalpha.kernels.genotypes.simd_emitter import I16, I32, LANES, WIDE, Emitter, typed, vector

CHUNK = 128  # Rows are padded to a multiple of this many individuals.
ROUNDED_LIMIT = 32767
ROUNDED_SPAN = 64 * CHUNK  # `rounded_dot` cannot overflow over this many individuals.
_SUMMED_AT_ONCE = 64  # Enough separate sums to hide the latency of an addition.


def _chunk_length(stored: types.Type) -> int:
    return LANES if stored == types.uint32 else CHUNK


def _reals(e: Emitter) -> ir.VectorType:
    """Return the vector type of argument 1."""
    return vector(e.context.get_value_type(e.types[1].dtype), WIDE)


def _decode(e: Emitter, row: ir.Value, chunk: ir.Value) -> Iterator[ir.Value]:
    """Yield the vectors of one chunk of a row of argument 0, as the reals of argument 1."""
    build = e.build
    stored = e.types[0].dtype
    real = e.types[1].dtype
    kind = e.context.get_data_type(stored)
    reals = _reals(e)
    if stored == types.uint32:
        width = real.bitwidth
        bits = vector(ir.IntType(real.bitwidth), WIDE)
        twice = e.shuffle(e.load(row, chunk, LANES, 0, vector(kind)), [*range(LANES)] * 2)
        words = build.zext(twice, bits)
        mask = bits([3 << (width - 2)] * WIDE)
        for shift in range(width - 32, width, 4):
            shifts = bits([shift] * LANES + [shift + 2] * LANES)
            yield build.bitcast(build.and_(build.shl(words, shifts), mask), reals)
    else:
        convert = build.sitofp if stored == types.int8 else build.fpext
        for offset in range(0, CHUNK, WIDE):
            yield convert(e.load(row, chunk, CHUNK, offset, vector(kind, WIDE)), reals)


@intrinsic
def row_dot(
    _: object, rows: types.Type, values: types.Type, j: types.Type, ahead: types.Type
) -> Any:
    """Return rows[j] @ values. Row `ahead`, which need not exist, is fetched into the cache."""

    def emit(e: Emitter) -> ir.Value:
        table = e.array(0)
        operand = e.array(1)
        reals = _reals(e)
        (row,) = e.rows(table, 2)
        (later,) = e.rows(table, 3)
        sums = [e.variable(reals) for _ in range(_SUMMED_AT_ONCE // WIDE)]
        with e.loop(operand.nitems, CHUNK) as chunk:
            e.prefetch(later, chunk, _chunk_length(rows.dtype), rows.dtype)
            for k, calls in enumerate(_decode(e, row, chunk)):
                total = sums[k % len(sums)]
                value = e.load(operand.data, chunk, CHUNK, k * WIDE, reals)
                e.build.store(e.fma(calls, value, e.build.load(total)), total)
        return e.total([e.build.load(total) for total in sums], e.build.fadd)

    return typed(values.dtype, (rows, values, j, ahead), emit)


@intrinsic
def rows_add(
    _: object,
    rows: types.Type,
    values: types.Type,
    weights: types.Type,
    numbers: types.Type,
    slopes: types.Type,
) -> Any:
    """Add weights * (slopes @ rows[numbers]) to `values`, for tuples of numbers and slopes.

    Weights of None are ones.
    """

    def emit(e: Emitter) -> None:
        operand = e.array(1)
        scale = e.array(2)
        reals = _reals(e)
        chosen = e.rows(e.array(0), 3)
        amounts = [e.splat(slope, WIDE) for slope in e.scalars(4, values.dtype)]
        with e.loop(operand.nitems, CHUNK) as chunk:
            for k, calls in enumerate(
                zip(*(_decode(e, row, chunk) for row in chosen), strict=True)
            ):
                where = chunk, CHUNK, k * WIDE, reals
                old = e.load(operand.data, *where)
                total = old if scale is None else reals(None)
                for one, amount in zip(calls, amounts, strict=True):
                    total = e.fma(one, amount, total)
                if scale is not None:
                    total = e.fma(total, e.load(scale.data, *where), old)
                e.build.store(total, e.at(operand.data, *where), align=1)

    return typed(types.none, (rows, values, weights, numbers, slopes), emit)


@intrinsic
def total_and_largest(_: object, values: types.Type) -> Any:
    """Return the sum of padded float32 values, and the largest of their sizes."""
    result = types.UniTuple(types.float32, 2)

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(0)
        words = vector(I32)
        singles = vector(ir.FloatType())
        sums = [e.variable(singles) for _ in range(_SUMMED_AT_ONCE // LANES)]
        top = e.variable(words)

        def larger(a: ir.Value, b: ir.Value) -> ir.Value:  # Sizes compare as their bits do.
            return build.select(build.icmp_signed(">", a, b), a, b)

        with e.loop(operand.nitems, len(sums) * LANES) as part:
            for k, total in enumerate(sums):
                value = e.load(operand.data, part, len(sums) * LANES, k * LANES, singles)
                build.store(build.fadd(build.load(total), value), total)
                size = build.and_(build.bitcast(value, words), words([0x7FFFFFFF] * LANES))
                build.store(larger(build.load(top), size), top)
        largest = build.bitcast(e.total([build.load(top)], larger), ir.FloatType())
        total = e.total([build.load(total) for total in sums], build.fadd)
        return e.context.make_tuple(build, result, [total, largest])

    return typed(result, (values,), emit)


@intrinsic
def round_values(_: object, values: types.Type, factor: types.Type, rounded: types.Type) -> Any:
    """Store float32 values * factor as int16, in the order of `rounded_dot`; return their sum."""

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(0)
        words = vector(I32)
        singles = vector(ir.FloatType())
        scale = e.splat(*e.scalars(1, types.float32))
        total = e.variable(words)
        # Adding 1.5 * 2^23 rounds to the nearest whole number, and leaves it in the low bits.
        magic = singles([1.5 * 2**23] * LANES)
        with e.loop(operand.nitems, CHUNK) as chunk:
            for pair in range(LANES):
                low, high = (
                    build.bitcast(
                        e.fma(e.load(operand.data, chunk, CHUNK, k * LANES, singles), scale, magic),
                        words,
                    )
                    for k in (15 - pair, 7 - pair)
                )
                both = build.or_(
                    build.and_(low, words([0xFFFF] * LANES)), build.shl(high, words([16] * LANES))
                )
                place = WIDE * (2 * (pair % 4) + pair // 4)
                build.store(both, e.at(e.array(2).data, chunk, CHUNK, place, words), align=1)
                whole = build.sub(
                    build.add(low, high), build.add(*[build.bitcast(magic, words)] * 2)
                )
                build.store(build.add(build.load(total), whole), total)
        return e.total([build.sext(build.load(total), vector(ir.IntType(64)))], build.add)

    return typed(types.int64, (values, factor, rounded), emit)


@intrinsic
def rounded_dot(
    _: object,
    rows: types.Type,
    rounded: types.Type,
    j: types.Type,
    ahead: types.Type,
    first: types.Type,
) -> Any:
    """Return (signs + 1) @ rounded for the part of packed row j that begins at individual `first`.

    A 16-bit multiply-add does twice the work of a float32 one, and needs no conversion. A call is
    masked where it lies in its byte, so each of the four places has its own sum.
    """

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        table = e.array(0)
        operand = e.array(1)
        halves = vector(I16, 2 * WIDE)
        wide = vector(I32, 2 * WIDE)
        (start,) = e.scalars(4, types.intp)
        totals = vector(I32, WIDE)
        skipped = build.udiv(start, start.type(CHUNK // LANES))
        row, later = (build.gep(*e.rows(table, position), [skipped]) for position in (2, 3))
        sums = [e.variable(totals) for _ in range(4)]

        def each(number: int, lanes: int = WIDE) -> ir.Value:
            return vector(I16, lanes)([number] * lanes)

        with e.loop(operand.nitems, CHUNK) as chunk:
            e.prefetch(later, chunk, LANES, rows.dtype)
            signs = e.load(row, chunk, LANES, 0, vector(I16, WIDE))
            ones = build.add(build.and_(signs, each(0x5555)), each(0x5555))
            calls = build.sub(ones, build.and_(signs, each(0xAAAA)))
            order = vector(I32, 2 * WIDE)(list(range(2 * WIDE)))
            both_bytes = build.shuffle_vector(calls, build.lshr(calls, each(8)), order)
            for place, total in enumerate(sums):
                masked = build.and_(both_bytes, each(3 << 2 * place, 2 * WIDE))
                value = e.load(operand.data, chunk, CHUNK, 2 * WIDE * place, halves)
                products = build.mul(build.sext(masked, wide), build.sext(value, wide))
                paired = build.add(*(e.shuffle(products, range(k, 2 * WIDE, 2)) for k in (0, 1)))
                build.store(build.add(build.load(total), paired), total)
        places = [build.ashr(build.load(s), totals([2 * k] * WIDE)) for k, s in enumerate(sums)]
        return e.total(places, build.add)

    return typed(types.int32, (rows, rounded, j, ahead, first), emit)
