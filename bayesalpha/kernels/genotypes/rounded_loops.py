"""The innermost loops in whole numbers: packed rows against numbers rounded to 16 bits.

A 16-bit multiply-add does twice the work of a float32 one, and needs no conversion. A code is
masked where it lies, so each place has its own sums. They may read two bytes beyond a row.

These loops read a `plane` of a row: its codes from 0 to 3, or a one for each missing call.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesalpha.kernels.genotypes.simd_emitter import (
    I16,
    I32,
    LANES,
    WIDE,
    Emitter,
    each,
    typed,
    vector,
)
from bayesalpha.kernels.genotypes.simd_loops import CHUNK
from bayesalpha.kernels.jit import inline

CODES, MISSING_CALLS = range(2)
ROUNDED_LIMIT = 32766  # The largest size of a rounded number.
LONGEST_ROW = 64 * CHUNK  # No sum can overflow over this many individuals.

_CHUNK_BYTES = CHUNK // 4
_SINGLES = vector(ir.FloatType())
_WORDS = vector(I32)


@inline
def individual_at(place: int) -> int:
    """Return the individual that `round_values` puts at a place, where `rounded_dots` wants it.

    In a chunk, the code in pair p of the bits of 16-bit word w has the place 16 p + w.
    """
    k = place >> 4 & 7 | (place & 1) << 3
    return place & -CHUNK | (15 - k) << 3 | place >> 1 & 7


@intrinsic
def group_at(_: object, places: types.Type, first: types.Type) -> Any:
    """Return four 16-bit places as one word."""

    def emit(e: Emitter) -> ir.Value:
        return e.load(e.array(0).data, e.index(1), 1, 0, ir.IntType(64))

    return typed(types.uint64, (places, first), emit)


def _plane(e: Emitter, plane: int, codes: ir.Value) -> ir.Value:
    """Return one plane of 16-bit words of codes. Masks take the wanted bit from each pair."""
    if plane == CODES:
        return codes
    return e.build.and_(codes, e.build.lshr(codes, each(1, codes)))


def _pair_products(e: Emitter, left: ir.Value, right: ir.Value) -> ir.Value:
    """Return the sums of neighbouring products of 16-bit numbers, which is one instruction."""
    count = left.type.count
    products = e.build.mul(*(e.build.sext(part, vector(I32, count)) for part in (left, right)))
    return e.build.add(*(e.shuffle(products, range(k, count, 2)) for k in (0, 1)))


def _multiply_add(e: Emitter, plane: int, place: int, codes: ir.Value, by: ir.Value) -> ir.Value:
    """Return `_pair_products` for the codes in one place, each 4^place times too large."""
    mask = each((3 if plane == CODES else 1) << 2 * place, codes)
    return _pair_products(e, e.build.and_(codes, mask), by)


@intrinsic
def total_and_largest(_: object, values: types.Type) -> Any:
    """Return the sum of padded float32 values, and the largest of their sizes."""
    result = types.UniTuple(types.float32, 2)

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(0)
        sums = [e.variable(_SINGLES) for _ in range(4)]
        tops = [e.variable(_WORDS) for _ in sums]

        def larger(a: ir.Value, b: ir.Value) -> ir.Value:  # Sizes compare as their bits do.
            return build.select(build.icmp_signed(">", a, b), a, b)

        with e.loop(operand.nitems, len(sums) * LANES) as part:
            for k, (total, top) in enumerate(zip(sums, tops, strict=True)):
                value = e.load(operand.data, part, len(sums) * LANES, k * LANES, _SINGLES)
                build.store(build.fadd(build.load(total), value), total)
                bits = build.bitcast(value, _WORDS)
                build.store(larger(build.load(top), build.and_(bits, each(0x7FFFFFFF, bits))), top)
        largest = build.bitcast(e.total([build.load(top) for top in tops], larger), ir.FloatType())
        total = e.total([build.load(total) for total in sums], build.fadd)
        return e.context.make_tuple(build, result, [total, largest])

    return typed(result, (values,), emit)


@intrinsic
def round_values(_: object, values: types.Type, factor: types.Type, rounded: types.Type) -> Any:
    """Store float32 values * factor as int16, in the order of `individual_at`. Return their sum."""

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(0)
        scale = e.splat(*e.scalars(1, types.float32))
        total = e.variable(_WORDS)
        # Adding 1.5 * 2^23 rounds to the nearest whole number, and leaves it in the low bits.
        magic = each(1.5 * 2**23, scale)

        def whole(chunk: ir.Value, k: int) -> ir.Value:
            value = e.load(operand.data, chunk, CHUNK, k * LANES, _SINGLES)
            return build.bitcast(e.fma(value, scale, magic), _WORDS)

        with e.loop(operand.nitems, CHUNK) as chunk:
            for pair in range(LANES):
                low = whole(chunk, 15 - pair)
                high = whole(chunk, 7 - pair)
                both = build.or_(build.and_(low, each(0xFFFF, low)), build.shl(high, each(16, low)))
                place = WIDE * pair
                build.store(both, e.at(e.array(2).data, chunk, CHUNK, place, _WORDS), align=1)
                excess = build.add(*[build.bitcast(magic, _WORDS)] * 2)
                added = build.sub(build.add(low, high), excess)
                build.store(build.add(build.load(total), added), total)
        return e.total([build.load(total)], build.add)

    return typed(types.int32, (values, factor, rounded), emit)


@intrinsic
def rounded_dots(
    _: object,
    data: types.Type,
    rounded: types.Type,
    plane: types.Type,
    starts: types.Type,
    ahead: types.Type,
) -> Any:
    """Return plane @ rounded for two rows, and prefetch the two that lie from `ahead` on.

    Loads limit this loop, and the two rows share those of `rounded`. One round takes the low bytes
    of a chunk's 16-bit words. The next reads the chunk one byte on, and so takes the high bytes.
    """
    result = types.UniTuple(types.int32, 2)

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        operand = e.array(1)
        halves = vector(I16, WIDE)
        both = vector(I32, 2 * WIDE)(list(range(2 * WIDE)))
        rows = [e.byte(0, start) for start in e.scalars(3, types.intp)]
        later = e.byte(0, e.index(4))
        sums = [e.variable(vector(I32, WIDE)) for _ in range(4)]
        for chosen in e.cases(2, (CODES, MISSING_CALLS)):
            with e.loop(operand.nitems, CHUNK // 2) as turn:
                e.prefetch(later, turn, _CHUNK_BYTES)
                odd = build.and_(turn, turn.type(1))
                byte = build.add(build.mul(build.sub(turn, odd), turn.type(_CHUNK_BYTES // 2)), odd)
                stored = build.shuffle_vector(
                    *(e.load(row, byte, 1, 0, halves) for row in rows), both
                )
                codes = _plane(e, chosen, stored)
                for place, total in enumerate(sums):
                    value = e.load(operand.data, turn, CHUNK // 2, WIDE * place, halves)
                    by = e.shuffle(value, [*range(WIDE)] * 2)
                    added = _multiply_add(e, chosen, place, codes, by)
                    build.store(build.add(build.load(total), added), total)
        totals = [build.load(total) for total in sums]
        places = [build.ashr(total, each(2 * k, total)) for k, total in enumerate(totals)]
        lanes = functools.reduce(build.add, places)
        for gap in (4, 2, 1):
            kept = [k for k in range(lanes.type.count) if not k & gap]
            lanes = build.add(e.shuffle(lanes, kept), e.shuffle(lanes, [k + gap for k in kept]))
        dots = [build.extract_element(lanes, I32(k)) for k in (0, 1)]
        return e.context.make_tuple(build, result, dots)

    return typed(result, (data, rounded, plane, starts, ahead), emit)


def _row_products(arguments: tuple[types.Type, ...], pairs: list[tuple[int, int]]) -> Any:
    """Return the code for the products of some pairs of rows.

    The arguments are a table, the first row of each run of four, a first column and a count.
    """
    result = types.UniTuple(types.float64, len(pairs))
    start = len(arguments) - 2

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        table = e.array(0)
        width = build.extract_value(table.shape, 1)

        def row(k: int) -> ir.Value:
            first = build.mul(build.add(e.index(1 + k // 4), width.type(k % 4)), width)
            return build.gep(table.data, [build.add(first, e.index(start))])

        pointers = [row(k) for k in range(1 + max(map(max, pairs)))]
        sums = [e.variable(_WORDS) for _ in pairs]
        with e.loop(e.index(start + 1), WIDE) as part:
            values = [e.load(pointer, part, WIDE, 0, vector(I16, WIDE)) for pointer in pointers]
            for (i, j), total in zip(pairs, sums, strict=True):
                added = _pair_products(e, values[i], values[j])
                build.store(build.add(build.load(total), added), total)
        totals = [build.sitofp(e.total([build.load(s)], build.add), ir.DoubleType()) for s in sums]
        return e.context.make_tuple(build, result, totals)

    return typed(result, arguments, emit)


@intrinsic
def corner_sums(
    _: object, rows: types.Type, a: types.Type, b: types.Type, start: types.Type, size: types.Type
) -> Any:
    """Return the products of four rows of int16 from `a` on with two from `b` on, as floats.

    They are over `size` columns. Those are as many sums as the registers hold.
    """
    pairs = [(k // 2, 4 + k % 2) for k in range(8)]
    return _row_products((rows, a, b, start, size), pairs)


@intrinsic
def triangle_sums(
    _: object, rows: types.Type, a: types.Type, start: types.Type, size: types.Type
) -> Any:
    """Return the ten products among four rows from `a` on, as a lower triangle by rows."""
    return _row_products((rows, a, start, size), [(i, j) for i in range(4) for j in range(i + 1)])


@intrinsic
def rounded_add(
    _: object,
    data: types.Type,
    values: types.Type,
    weights: types.Type,
    plane: types.Type,
    starts: types.Type,
    slopes: types.Type,
    unit: types.Type,
    offset: types.Type,
) -> Any:
    """Add weights * (unit * slopes @ planes + offset) to `values`. Weights of None are ones.

    The `slopes` are int16. Rows are taken in pairs, so their number is even, and it is at most 256.
    """

    def pair_sums(e: Emitter, plane: int, chunk: ir.Value, half: int, sums: list[Any]) -> None:
        build = e.build
        chosen = e.array(4)
        halves = vector(I16, WIDE)
        with e.loop(chosen.nitems, 2) as pair:
            rows = (e.byte(0, e.load(chosen.data, pair, 2, k, ir.IntType(64))) for k in (0, 1))
            # One row is read two bytes off, so that a blend gives a half of each row's words.
            first, second = (
                e.load(row, chunk, _CHUNK_BYTES, 2 * (half - k), halves)
                for k, row in enumerate(rows)
            )
            order = vector(I32, WIDE)([k + WIDE * (k & 1) for k in range(WIDE)])
            codes = _plane(e, plane, build.shuffle_vector(first, second, order))
            by = build.bitcast(e.splat(e.load(e.array(5).data, pair, 2, 0, I32)), halves)
            for k, total in enumerate(sums):
                if k and k % 2 == 0:
                    codes = build.lshr(codes, each(4, codes))
                added = _multiply_add(e, plane, k % 2, codes, by)
                build.store(build.add(build.load(total), added), total)

    def emit(e: Emitter) -> None:
        build = e.build
        operand = e.array(1)
        scale = e.array(2)
        reals = vector(e.context.get_value_type(values.dtype))
        (size,) = e.scalars(6, values.dtype)
        shift = e.splat(*e.scalars(7, values.dtype))
        with e.loop(operand.nitems, CHUNK) as chunk:
            for half in (0, 1):  # Of each word. That keeps all the sums in registers.
                sums = [e.variable(_WORDS) for _ in range(LANES)]
                for chosen in e.cases(3, (CODES, MISSING_CALLS)):
                    pair_sums(e, chosen, chunk, half, sums)
                for k, total in enumerate(sums):
                    factor = e.splat(build.fmul(size, size.type(0.25 ** (k % 2))))
                    change = e.fma(build.sitofp(build.load(total), reals), factor, shift)
                    where = chunk, CHUNK, (15 - LANES * half - k) * LANES, reals
                    old = e.load(operand.data, *where)
                    if scale is None:
                        new = build.fadd(change, old)
                    else:
                        new = e.fma(change, e.load(scale.data, *where), old)
                    build.store(new, e.at(operand.data, *where), align=1)

    return typed(types.none, (data, values, weights, plane, starts, slopes, unit, offset), emit)
