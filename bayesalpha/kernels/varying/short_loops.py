"""The innermost loops of a factor model, over one environment's rotated records in float32.

They are explicit SIMD, because these loops are so short that the checks and the remainders of
LLVM's own vectoriser take most of their time. The length of `column` must be a multiple of `WIDE`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesalpha.kernels.genotypes.simd_emitter import WIDE, Emitter, typed, vector

_SINGLES = vector(ir.FloatType(), WIDE)


@intrinsic
def weighted_products(
    _: object, column: types.Type, weights: types.Type, values: types.Type, ahead: types.Type
) -> Any:
    """Return the weighted sums of column * values and of column**2.

    The column that starts `ahead` bytes later, which need not exist, is prefetched.
    """
    result = types.UniTuple(types.float32, 2)

    def emit(e: Emitter) -> ir.Value:
        build = e.build
        arrays = [e.array(position) for position in range(3)]
        later = e.byte(0, e.index(3))
        sums = [e.variable(_SINGLES), e.variable(_SINGLES)]
        with e.loop(arrays[0].nitems, WIDE) as part:
            e.prefetch(later, part, 4 * WIDE)
            own, weight, value = (e.load(array.data, part, WIDE, 0, _SINGLES) for array in arrays)
            weighted = build.fmul(weight, own)
            for total, other in zip(sums, (value, own), strict=True):
                build.store(e.fma(weighted, other, build.load(total)), total)
        totals = [e.total([build.load(total)], build.fadd) for total in sums]
        return e.context.make_tuple(build, result, totals)

    return typed(result, (column, weights, values, ahead), emit)


@intrinsic
def add_multiple(_: object, amount: types.Type, column: types.Type, values: types.Type) -> Any:
    """Add amount * column to the first of the `values`."""

    def emit(e: Emitter) -> None:
        factor = e.splat(e.scalars(0, types.float32)[0], WIDE)
        source, target = e.array(1), e.array(2)
        with e.loop(source.nitems, WIDE) as part:
            where = part, WIDE, 0, _SINGLES
            total = e.fma(factor, e.load(source.data, *where), e.load(target.data, *where))
            e.build.store(total, e.at(target.data, *where), align=1)

    return typed(types.none, (amount, column, values), emit)
