"""The values of all relatives from those of the genotyped, as a PyTensor Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import SOURCE_DIGEST, Floats, Indices
from bayesalpha.kernels.numerics.sparse_factor import Factor
from bayesalpha.kernels.relatives.imputation import Imputation, impute
from bayesalpha.pymc_internals.graphs import register_numba_form
from bayesalpha.pymc_internals.versions import DifferentiableOp

FACTOR_ARRAY = "array of a factor"  # Another version of the library may order its rows otherwise.


class ImputedValues(DifferentiableOp):
    """Applies `impute` to a vector or a matrix, given the arrays of an `Imputation`."""

    __props__ = ("n_genotyped", "n_wanted", "transposed")

    def __init__(self, n_genotyped: int, n_wanted: int, transposed: bool = False) -> None:
        self.n_genotyped = n_genotyped
        self.n_wanted = n_wanted
        self.transposed = transposed
        self._length = n_genotyped if transposed else n_wanted

    def make_node(self, *inputs: Any) -> Apply:
        *arrays, x = inputs
        result = pt.tensor(dtype="float64", shape=(self._length, *x.type.shape[1:]))
        return Apply(self, [*arrays, pt.cast(x, "float64")], [result])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        imputation = Imputation._make([Factor(*inputs[:5]), *inputs[5:-1], self.n_genotyped])
        outputs[0][0] = impute(imputation, np.array(inputs[-1], order="C"), self.transposed)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(self._length, *arguments[-1][-1][1:])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] for _ in node.inputs[:-1]] + [[True]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        arrays = inputs[:-1]
        other = ImputedValues(self.n_genotyped, self.n_wanted, not self.transposed)
        return [DisconnectedType()() for _ in arrays] + [other(*arrays, cotangents[0])]


def _numba_form(op: ImputedValues) -> Callable[..., Floats]:
    transposed = op.transposed
    n_genotyped = op.n_genotyped

    def run(
        starts: Indices,
        rows: np.ndarray,
        entries: Floats,
        diagonal: Floats,
        order: Indices,
        link_starts: Indices,
        genotyped: Indices,
        links: Floats,
        wanted: Indices,
        x: Floats,
    ) -> Floats:
        whole = np.ascontiguousarray
        factor = Factor(whole(starts), whole(rows), whole(entries), whole(diagonal), whole(order))
        imputation = Imputation(
            factor, whole(link_starts), whole(genotyped), whole(links), whole(wanted), n_genotyped
        )
        return impute(imputation, np.ascontiguousarray(x), transposed)

    return run


register_numba_form(ImputedValues, _numba_form, int(SOURCE_DIGEST, 16))


def imputed_values(imputation: Imputation, values: TensorVariable) -> TensorVariable:
    """Return the tensor of the values of all who are wanted. It borrows the arrays."""
    arrays = [pytensor.shared(array, FACTOR_ARRAY, borrow=True) for array in imputation.factor]
    arrays += [pytensor.shared(array, borrow=True) for array in imputation[1:-1]]
    return ImputedValues(imputation.n_genotyped, len(imputation.wanted))(*arrays, values)
