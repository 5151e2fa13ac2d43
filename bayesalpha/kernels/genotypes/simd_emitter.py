"""Writing loops in LLVM's portable vector types, as numba intrinsics."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

LANES = 8
WIDE = 2 * LANES  # One register with AVX-512. LLVM splits it for any narrower processor.
I8 = ir.IntType(8)
I16 = ir.IntType(16)
I32 = ir.IntType(32)
_CACHE_LINE = 64


def vector(element: ir.Type, lanes: int = LANES) -> ir.VectorType:
    """Return a vector type."""
    return ir.VectorType(element, lanes)


def each(number: float, like: ir.Value) -> ir.Value:
    """Return a constant vector of the same type as another."""
    return like.type([number] * like.type.count)


class Emitter:
    """The arguments of one intrinsic, with helpers that write its code."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        self.context = context
        self.build = builder
        self.types = signature.args
        self._arguments = arguments

    def array(self, position: int) -> Any:
        """Return an argument that is an array, or None."""
        kind = self.types[position]
        if isinstance(kind, types.NoneType):
            return None
        return self.context.make_array(kind)(self.context, self.build, self._arguments[position])

    def scalars(self, position: int, kind: types.Type) -> list[ir.Value]:
        """Return an argument that is a number or a tuple of them, converted to `kind`."""
        given = self.types[position]
        value = self._arguments[position]
        if isinstance(given, types.BaseTuple):
            pairs = list(zip(cgutils.unpack_tuple(self.build, value), given, strict=True))
        else:
            pairs = [(value, given)]
        return [self.context.cast(self.build, item, item_type, kind) for item, item_type in pairs]

    def index(self, position: int) -> ir.Value:
        """Return an argument that is one whole number."""
        return self.scalars(position, types.intp)[0]

    def byte(self, position: int, offset: ir.Value) -> ir.Value:
        """Return a pointer to one byte of an argument that is an array."""
        data = self.build.bitcast(self.array(position).data, I8.as_pointer())
        return self.build.gep(data, [offset])

    def cases(self, position: int, numbers: Iterable[int]) -> Iterator[int]:
        """Yield each number, to write the code that runs if an argument has that value."""
        build = self.build
        value = self.index(position)
        end = build.append_basic_block()
        switch = build.switch(value, end)
        for number in numbers:
            block = build.append_basic_block()
            switch.add_case(value.type(number), block)
            build.position_at_end(block)
            yield number
            build.branch(end)
        build.position_at_end(end)

    def splat(self, value: ir.Value, lanes: int = LANES) -> ir.Value:
        """Return a vector with `value` in every lane."""
        single = self.build.insert_element(vector(value.type)(None), value, I32(0))
        return self.shuffle(single, [0] * lanes)

    def shuffle(self, value: ir.Value, lanes: Iterable[int]) -> ir.Value:
        """Return the given lanes of a vector."""
        lanes = list(lanes)
        return self.build.shuffle_vector(value, value, vector(I32, len(lanes))(lanes))

    @contextmanager
    def loop(self, length: ir.Value, step: int) -> Iterator[ir.Value]:
        """Repeat the code in the block once for each `step` of `length`, counting from zero."""
        with cgutils.for_range(self.build, self.build.udiv(length, length.type(step))) as loop:
            yield loop.index

    def at(
        self, data: ir.Value, index: ir.Value, step: int, offset: int, kind: ir.Type
    ) -> ir.Value:
        """Return a pointer to the `kind` that starts at data[index * step + offset]."""
        place = self.build.add(self.build.mul(index, index.type(step)), index.type(offset))
        return self.build.bitcast(self.build.gep(data, [place]), kind.as_pointer())

    def load(self, *where: Any) -> ir.Value:
        """Return the value `at` a place, which need not be aligned."""
        return self.build.load(self.at(*where), align=1)

    def prefetch(self, data: ir.Value, index: ir.Value, step: int) -> None:
        """Ask for `step` bytes to be cached. Their address need not be valid."""
        signature = ir.FunctionType(ir.VoidType(), [I8.as_pointer(), I32, I32, I32])
        call = cgutils.get_or_insert_function(self.build.module, signature, "llvm.prefetch.p0")
        for offset in range(0, step, _CACHE_LINE):
            address = self.at(data, index, step, offset, I8)
            self.build.call(call, [address, I32(0), I32(2), I32(1)])  # Read, keep nearby, data.

    def variable(self, kind: ir.Type) -> ir.Value:
        """Return a variable that starts at zero."""
        return cgutils.alloca_once_value(self.build, kind(None))

    def fma(self, left: ir.Value, right: ir.Value, total: ir.Value) -> ir.Value:
        """Return left * right + total, fused if the processor can."""
        flags = ("contract",)
        return self.build.fadd(self.build.fmul(left, right, flags=flags), total, flags=flags)

    def total(
        self, vectors: list[ir.Value], add: Callable[[ir.Value, ir.Value], ir.Value]
    ) -> ir.Value:
        """Return the sum of every lane of some vectors."""
        while len(vectors) > 1:
            vectors = [*vectors[2:], add(vectors[0], vectors[1])]
        (result,) = vectors
        half = vectors[0].type.count // 2
        while half:
            result = add(*(self.shuffle(result, range(k, k + half)) for k in (0, half)))
            half //= 2
        return self.build.extract_element(result, I32(0))


def typed(
    result: types.Type, arguments: tuple[types.Type, ...], emit: Callable[[Emitter], Any]
) -> Any:
    """Return an intrinsic's signature and code, if its arrays are contiguous."""
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None

    def generate(context: Any, *setting: Any) -> Any:
        value = emit(Emitter(context, *setting))
        return context.get_dummy_value() if value is None else value

    return result(*arguments), generate
