"""The terms whose values vary along an axis: the genetic ones, and the permanent ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.calls import take
from bayesalpha.data.coding import learn_coding
from bayesalpha.data.environments import warn_if_unlinked
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.joins import as_levels, by_record, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records, genotype_rows
from bayesalpha.data.relationship_matrices import RelationshipMatrix, check_size
from bayesalpha.data.relatives import GenomicKernel
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.distributions.trait_priors import declare_correlation
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.step_methods.varying.state import VaryingDesign
from bayesalpha.terms.core.components import Components
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.stored import store_calls, store_coding
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.varying.covariance import VaryingCovariance
from bayesalpha.terms.varying.sampler import VaryingSampler
from bayesalpha.terms.varying.unstructured import Unstructured

Structure = Callable[[Context, VaryingDesign, Floats], VaryingSampler]
Shape = Callable[[Context], Floats]  # A guess of a covariance that gives a variance of about one.


def _basis(records: Records) -> Floats:
    assert records.axis is not None
    return records.axis.basis[records.positions]


def _built(
    context: Context,
    sampler: VaryingSampler,
    effects: TensorVariable,
    diagonal: Floats,
    description: dict[str, Any],
) -> BuiltTerm:
    design = sampler.design
    dim = pm.modelcontext(None).named_vars_to_dims[effects.name][0]
    description |= {
        "kind": "varying",
        "effects": effects.name,
        "variance": sampler.covariance_name,
        "diagonal": pm.Data(context.names("diagonal"), diagonal, dims=dim).name,
    }
    values = (effects[design.rows] * pytensor.shared(design.basis, borrow=True)).sum(axis=1)
    covariance = VaryingCovariance(effects.name, sampler.covariance_name, design)
    return BuiltTerm(values, sampler, description, covariance)


class VaryingKernel(Term):
    """Genetic values with the covariance of a kernel between individuals, times one of columns."""

    _default_name = "kernel"

    def __init__(
        self,
        relatives: Genotypes | RelationshipMatrix,
        structure: Structure,
        shape: Shape,
        standardize: bool,
    ) -> None:
        if standardize and isinstance(relatives, RelationshipMatrix):
            raise TypeError("standardize needs genotypes, not a relationship matrix.")
        self._name = self._default_name
        self._source = self._relatives = relatives
        self._structure = structure
        self._shape = shape
        self._standardize = standardize

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_component", {"marker_effects": f"{name}_coefficients"})

    def _of_markers(self, genotypes: Genotypes, lines: Indices) -> tuple[Floats, dict[str, Any]]:
        """Return the root, and store the genotypes by which other individuals are predicted."""
        check_size(len(lines), "y", "Fit fewer at a time.")
        coding = learn_coding(genotypes, lines, self._standardize)
        calls = take(genotypes._calls, coding.columns, lines)
        store_coding(coding, "kernel_marker")
        description = {"dim": "kernel_marker", "heterozygote": None}
        return GenomicKernel(calls, coding).root(), description | store_calls(
            calls, "kernel_marker"
        )

    def _build(self, context: Context) -> BuiltTerm:
        relatives = self._relatives
        records = context.records
        axis = records.axis
        assert axis is not None
        rows = genotype_rows(records, relatives)
        description: dict[str, Any] = {}
        if isinstance(relatives, RelationshipMatrix):
            ids, root = relatives.ids, relatives.root
        else:
            lines, rows = np.unique(rows, return_inverse=True)
            ids, (root, description) = relatives.ids[lines], self._of_markers(relatives, lines)
        diagonal = np.einsum("ik,ik->i", root, root)
        recorded = np.unique(rows)
        total = diagonal[recorded].mean() - np.sum(root[recorded].mean(axis=0) ** 2)
        if not total > 1e-10 * diagonal.max():
            raise ValueError("Under the kernel, all individuals with records have the same value.")
        design = VaryingDesign(root, rows, _basis(records))
        if axis.dim == ENVIRONMENT:
            warn_if_unlinked(rows, design.basis.argmax(axis=1), axis.labels, root.__getitem__)
        names = context.names
        model = pm.modelcontext(None)
        model.add_coords({names.dim: range(root.shape[1]), f"{names.term}_id": ids})
        guess = context.guess() / total * self._shape(context)
        self.sampler = sampler = self._structure(context, design, guess)
        values = pt.dot(pytensor.shared(root, borrow=True), sampler.declare())
        dims = f"{names.term}_id", axis.dim
        effects = pm.Deterministic(f"{names.term}_effects", values, dims=dims)
        declare_correlation(names("marker_correlation"), model[sampler.covariance_name], axis.pair)
        sampler.components = Components(sampler.name, sampler.name, effects.name, root)
        description |= {"by": "kernel", "has_ids": relatives._has_ids}
        built = _built(context, sampler, effects, diagonal, description)
        return built._replace(individuals=rows, along=effects)


class Permanent(Term):
    """A curve of each individual, or of each level within one, that is not inherited."""

    _role = "random"
    _default_name = "permanent"

    def __init__(self, genetic: VaryingKernel, column: str, shape: Shape, prior: PriorLike) -> None:
        self._name = self._default_name
        self._genetic = genetic
        self._column = column
        self._shape = shape
        self._prior = prior

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_level")

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        levels = as_levels(by_record(self._column, records, "permanent"))
        check_present(levels, "permanent")
        rows, labels = pd.factorize(levels, sort=True)
        genetic = self._genetic.sampler
        assert isinstance(genetic, Unstructured)
        if (is_shared := pd.Series(genetic.design.rows).groupby(rows).nunique() > 1).any():
            raise ValueError(
                f"permanent: each level must belong to one ID, but these have several: "
                f"{name_some(labels[is_shared])}. Put a shared effect in the formula."
            )
        pm.modelcontext(None).add_coord(context.names.dim, labels)
        design = VaryingDesign(None, rows, genetic.design.basis)
        guess = context.guess() * self._shape(context)
        genetic.permanent = sampler = Unstructured(context, design, guess, self._prior)
        owners = genetic.design.rows[np.unique(rows, return_index=True)[1]]
        description = {"by": "column", "column": self._column, "owners": owners.tolist()}
        return _built(context, sampler, sampler.declare(), np.ones(len(labels)), description)
