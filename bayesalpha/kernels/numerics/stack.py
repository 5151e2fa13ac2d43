"""Small working arrays for loops that may not allocate."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic(prefer_literal=True)
def on_stack(_: object, length: types.Type, dtype: types.Type) -> Any:
    """Return an empty vector of a constant length. It lasts until the calling kernel returns."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    kind = types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        size = context.get_abi_sizeof(element)
        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, element, length.literal_value)
        shape, strides = ([cgutils.intp_t(count)] for count in (length.literal_value, size))
        populate_array(array, data, shape, strides, size, None)
        return array._getvalue()

    return kind(length, dtype), generate
