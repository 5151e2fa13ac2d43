"""Leave-out densities of whole curves, with the QTL effects and the deviations integrated out.

Given the rest of a draw the effects are normal, with precision A and score b. Each individual adds
its own part to both, so leaving it out is a subtraction.
"""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayesalpha.data.joins import ByRecord, as_levels, check_present
from bayesalpha.data.labels import as_unique_ids
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.normal.leave_out import log_integrals
from bayesalpha.step_methods.dynamic.sweep import DynamicLayout, curve_names
from bayesalpha.terms.core.covariance import Parameters

_MOST_GENOTYPES = 81  # Of one individual's QTL together. The genotypes of any further QTL are held.


class DynamicDensity:
    """`labels` name the units: individuals, or groups of them."""

    def __init__(
        self, layout: DynamicLayout, ids: pd.Index, y: Floats, groups: ByRecord | None
    ) -> None:
        self._layout = layout
        self._y = y
        self.labels = ids
        self._records = Incidence(layout.rows, len(ids))
        self._groups = Incidence(None, len(ids))
        size = len(layout.centre)
        weighted = layout.basis * layout.record_weights[:, None]
        products = (weighted[:, :, None] * layout.basis[:, None]).reshape(len(y), -1)
        self._weighted = weighted
        self._grams = self._records.gather(products).reshape(-1, size, size)
        if groups is not None and not (isinstance(groups, str) and groups == "id"):
            if not isinstance(groups, pd.Series):
                raise TypeError("For dynamic_qtl, groups must be a Series indexed by ID.")
            labels = (
                as_levels(groups).set_axis(as_unique_ids(groups.index, "groups: IDs")).reindex(ids)
            )
            check_present(labels, "groups")
            codes, names = pd.factorize(labels, sort=True)
            self._groups = Incidence(codes, len(names))
            self.labels = pd.Index(names, name="group", dtype=str)

    def cost(self, values: Parameters) -> tuple[float, float]:
        """Return the cells of the largest array, and about how many operations a draw takes."""
        size = max(1.0, float(values["included"].sum()) * len(self._layout.centre))
        count = len(self._grams) * size**2
        return count, 200.0 * count * (_MOST_GENOTYPES if self._layout.sampled else 1)

    def _without_qtl(self, values: Parameters) -> tuple[Floats, Floats, Floats]:
        """Return each individual's log density with no QTL, and psi'V^-1 psi and psi'V^-1 r."""
        layout = self._layout
        noise = values["residual_variance"]
        covariance = values["individual_covariance"]
        means = layout.design @ np.vstack([values[name] for name in curve_names(layout)])
        residuals = self._y - (layout.basis * means[layout.rows]).sum(axis=1)
        sums = self._records.gather(self._weighted * residuals[:, None])
        inflation = np.eye(len(covariance)) + self._grams @ covariance / noise
        scores = np.linalg.solve(inflation, sums[..., None] / noise)[..., 0]
        each = layout.record_weights * residuals**2 / noise + np.log(
            2.0 * math.pi * noise / layout.record_weights
        )
        deviance = self._records.gather(each) + np.linalg.slogdet(inflation)[1]
        deviance -= (sums @ covariance * scores).sum(axis=1) / noise
        return -0.5 * deviance, np.linalg.solve(inflation, self._grams / noise), scores

    @staticmethod
    def _products(by_slot: Floats, members: Indices) -> Floats:
        """Return effects by individuals, given slots by contrasts by individuals."""
        padded = np.concatenate([by_slot, np.ones_like(by_slot[:1])])
        s, a, t, b = members.T
        return padded[s, a] * padded[t, b]

    def __call__(self, values: Parameters) -> Floats:
        """Return the log density of each unit given the others."""
        layout = self._layout
        genome = self._layout.genome
        loci = values["qtl_loci"]
        alone, precisions, scores = self._without_qtl(values)
        groups = self._groups
        members = layout.members[values["included"] > 0]
        if not len(members):
            return groups.gather(alone)

        def parts(by_slot: Floats) -> tuple[Floats, Floats]:
            z = self._products(by_slot, members)
            information = np.einsum("ei,fi,iab->ieafb", z, z, precisions, optimize=True).reshape(
                len(scores), -1
            )
            rhs = groups.gather(np.einsum("ei,ia->iea", z, scores).reshape(len(scores), -1))
            return groups.gather(information).reshape(*rhs.shape, -1), rhs

        genotypes = values["qtl_genotypes"] if layout.sampled else None
        lhs, rhs = parts(
            genome.covariates[loci] if genotypes is None else genome.coded(loci, genotypes)
        )
        priors = np.tensordot(self._products(genome.weights[loci], members), precisions, 1) / len(
            scores
        )
        total = linalg.block_diag(*priors) + lhs.sum(axis=0), rhs.sum(axis=0)
        others = total[0] - lhs, total[1] - rhs
        if genotypes is None or groups.rows is not None:
            return groups.gather(alone) + log_integrals(*total) - log_integrals(*others)

        # An individual's own genotypes were drawn given its curve, so they are summed over too.
        slots = np.setdiff1d(members[:, ::2], len(loci))
        n_genotypes = genome.probabilities.shape[2]
        slots = slots[: int(math.log(_MOST_GENOTYPES + 0.5, n_genotypes))]
        terms = []
        for chosen in itertools.product(range(n_genotypes), repeat=len(slots)):
            genotypes = genotypes.copy()
            genotypes[slots] = np.array(chosen)[:, None]
            lhs, rhs = parts(genome.coded(loci, genotypes))
            with np.errstate(divide="ignore"):
                prior = np.log(genome.probabilities[loci[slots], :, chosen]).sum(axis=0)
            terms.append(prior + log_integrals(others[0] + lhs, others[1] + rhs))
        return alone + special.logsumexp(terms, axis=0) - log_integrals(*others)
