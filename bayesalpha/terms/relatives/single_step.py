"""Single-step Bayesian regression (Fernando et al. 2014).

breeding value = (imputed) marker value + founders' means + imputation residual + polygenic value
"""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.lineages import UNGROUPED, GroupedPedigree, Lineage
from bayesalpha.data.parentage import warn_of_conflicts
from bayesalpha.data.records import Records
from bayesalpha.distributions.imputed_values import imputed_values
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.sparse_cholesky import Conditional, sparse_precision
from bayesalpha.kernels.relatives.imputation import Imputation, impute
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.effect_sampler import EffectSampler
from bayesalpha.terms.core.heritability import variance_of
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.relatives.description import describe
from bayesalpha.terms.relatives.founders import declare_founder_means
from bayesalpha.terms.relatives.sampler import SingleStepSampler
from bayesalpha.terms.relatives.unmarked import Unmarked, declare_derived

TIED, FREE = "tied", "free"


class SingleStep(Term):
    """A marker term that also has a value for the relatives without genotypes.

    `pedigree=` on a factory builds this term. The posterior has `breeding_values`, for the
    individuals with records or genotypes and for their ancestors. They are deviations from the mean
    of the genotyped. `predict` also gives the rest of the pedigree.

    Parameters
    ----------
    markers : term
        Such as `BayesCpi(genotypes)`, with additive coding.
    pedigree : DataFrame
        As in `Pedigree`. An individual that it lacks is a founder.
    polygenic : float, default 0
        The share of the genetic variance that the markers miss. It follows the pedigree.
    imputation_variance, imputation_covariance : "tied", "free", number, matrix or distribution
        For one trait, and for several. "tied" makes it the genetic variance that the prior of the
        markers implies, so that ridge is single-step GBLUP. That is the default if the markers
        share a variance, or a scale that is learnt. "free" gives it a prior of its own.
    founder_means : number, numbers or distribution, optional
        How far the founders are above the genotyped, for example after selection. By default it is
        imputed from the markers and the pedigree, as the value of an ancestor is. A prior such as
        `pm.Normal.dist(0, 10)` makes it a free effect, as in JWAS and hibayes. After selection,
        that can make the genetic variance far too small. Give 0 to leave it out.
    parent_groups : list, optional
        The parents in the pedigree that stand for groups of unknown parents. Each has its own mean.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.breeding_program(random_seed=1)
    >>> term = ba.terms.SingleStep(ba.terms.Ridge(data.genotypes), data.pedigree, polygenic=0.05)
    >>> model = ba.regression(data.phenotypes, terms=[term])
    """

    def __init__(
        self,
        markers: MarkerTerm,
        pedigree: pd.DataFrame,
        *,
        polygenic: float = 0.0,
        imputation_variance: PriorLike | str = None,
        imputation_covariance: PriorLike | str = None,
        founder_means: PriorLike = None,
        parent_groups: Iterable[Any] | None = None,
    ) -> None:
        if not isinstance(markers, MarkerTerm):
            raise TypeError(f"markers must be a term such as terms.Ridge, not {markers!r}.")
        if markers._heterozygote is not None or markers._pairs is not None or markers._on:
            raise ValueError(
                "A pedigree imputes only an individual's own additive value. So pedigree cannot be "
                "used with dominance, pairs or on."
            )
        is_number = isinstance(polygenic, numbers.Real) and not isinstance(polygenic, bool)
        if not (is_number and 0.0 <= polygenic < 1.0):
            raise ValueError(f"polygenic must be a share from 0 to below 1, not {polygenic!r}.")
        genotypes = markers._genotypes
        self._markers: MarkerTerm = markers
        self._genotypes = genotypes
        self._name = markers._name
        self._also_takes = (*markers._also_takes, "imputation", "polygenic", "genomic")
        self._polygenic = float(polygenic)
        self._variances = {"variance": imputation_variance, "covariance": imputation_covariance}
        self._founder_means = founder_means
        self._pedigree = GroupedPedigree(pedigree, parent_groups)
        self._pedigree.check_groups()
        if not genotypes._has_ids or genotypes._ids_are_row_numbers:
            raise ValueError("A pedigree is joined to the genotypes by ID, so they must have IDs.")
        self._unlisted = self._pedigree.absent(genotypes.ids, "genotypes")
        if len(self._unlisted):
            message = "%d genotyped individuals are not in the pedigree, and are founders: %s."
            logger.warning(message, len(self._unlisted), name_some(self._unlisted))
        warn_of_conflicts(self._pedigree.table, genotypes)

    def _suggested_name(self) -> str:
        return self._markers._suggested_name()

    def _names(self, name: str) -> Names:
        return self._markers._names(name)

    def _choice(self, context: Context) -> tuple[str | None, PriorLike]:
        """Return "tied" or "free" if the user has chosen, and any prior of a free variance."""
        suited = context.for_traits("variance", "covariance")
        other = context.for_traits("covariance", "variance")
        if self._variances[other] is not None:
            raise TypeError(f"imputation_{other} does not suit this y. Use imputation_{suited}.")
        given = self._variances[suited]
        if not isinstance(given, str):
            return (None if given is None else FREE), given
        if given not in (TIED, FREE):
            raise ValueError(
                f"imputation_{suited} must be 'tied', 'free' or a prior, not {given!r}."
            )
        return given, None

    def _lineages(self, records: Records) -> tuple[Lineage, Lineage]:
        """Return everyone, and those in the model: the genotyped, and then others that matter."""
        founders = self._unlisted.append(self._pedigree.unlisted_records(records))
        everyone = self._pedigree.lineage(founders)
        genotyped = everyone.ids.get_indexer(self._genotypes.ids)
        matters = everyone.with_ancestors(
            np.append(genotyped, everyone.ids.get_indexer(records.ids))
        )
        matters[genotyped] = False
        return everyone, everyone.among(np.append(genotyped, np.flatnonzero(matters)))

    def _build_markers(self, context: Context, rows: Indices, size: int) -> tuple[BuiltTerm, str]:
        """Return the markers' term for all the genotyped, and the name of its values' variance.

        `rows` are those of the records, among the `size` individuals in the model.
        """
        records = context.records
        ids = self._genotypes.ids
        everyone = np.arange(len(ids))
        # If nobody lacks genotypes, the coding is that of the model without a pedigree.
        coded = everyone if size > len(ids) else np.unique(rows)
        if len(coded) < len(ids):
            self._markers._join(context)
        values = np.zeros((len(ids), *records.values.shape[1:]))
        one_each = Records(ids, records.traits, values, everyone, ids, True, False)
        built = self._markers._build(replace(context, records=one_each, has_fixed_weights=True))
        name = context.names(context.for_traits("genomic_variance", "genomic_covariance"))
        declare_derived(name, variance_of(built.values[coded]))
        return built, name

    def _with_founder_means(
        self, context: Context, values: TensorVariable, lineage: Lineage, design: EffectDesign
    ) -> tuple[TensorVariable, Floats, list[TermSampler]]:
        """Return the values with any free means of founders, their covariates and their sampler.

        The covariates are the shares of the groups that imputation leaves over.
        """
        assert design.imputation is not None
        labels = lineage.groups.insert(0, UNGROUPED)
        if self._founder_means is None:
            if design.incidence.size > len(lineage.ids):
                pm.modelcontext(None).add_coord(dim := context.names("parent_group"), labels)
                dims = dim, *context.records.dims[1:]
                pm.Deterministic(context.names("founder_means"), values[-len(labels) :], dims=dims)
            return values, np.empty((0, 0)), []
        shares = lineage.founder_shares()
        columns = shares - impute(design.imputation, shares[: design.imputation.n_genotyped], False)
        rows = design.incidence.all_rows
        added, sampler = declare_founder_means(context, columns, labels, rows, self._founder_means)
        return values + added, columns, [sampler]

    def _unmarked(
        self,
        context: Context,
        lineage: Lineage,
        others: tuple[pd.Index, Conditional],
        rows: Indices,
        tie: TensorVariable | None,
    ) -> tuple[Unmarked | None, Unmarked | None]:
        """Add the residuals of the `others`, and the polygenic values, where there are any."""
        model = pm.modelcontext(None)
        share = self._polygenic
        count = len(self._genotypes.ids)
        residuals = polygenic = None
        ids, root = others
        if size := len(ids):
            model.add_coord(dim := context.names("imputation_id"), ids)
            incidence = Incidence.of((rows - count).clip(0), size, (rows >= count).astype(float))
            design = EffectDesign(None, incidence, 1.0, root)
            own = replace(context, share=(1.0 - share) * context.share)
            residuals = Unmarked(own, "imputation", dim, design, tie, self._choice(context)[1])
            tie = model[residuals.variance_name]
        elif self._choice(context)[1] is not None:
            logger.warning("The imputation variance is not used, because nobody needs imputing.")
        if share:
            design = EffectDesign(
                None, Incidence.of(rows, len(lineage.ids)), 1.0, lineage.recursion
            )
            own = replace(context, share=share * context.share)
            tie = None if tie is None else tie * share / (1.0 - share)
            model.add_coord(dim := context.names("polygenic_id"), lineage.ids)
            polygenic = Unmarked(own, "polygenic", dim, design, tie)
        return residuals, polygenic

    def _tie(self, context: Context, markers: EffectSampler) -> TensorVariable | None:
        """Return the variance that the markers give the residuals, or None if that is free."""
        choice = self._choice(context)[0]
        tie = None if choice == FREE else markers.expected_variance()
        if choice == TIED and tie is None:
            word = context.for_traits("variance", "covariance")
            raise ValueError(
                f"imputation_{word}='tied' needs markers that share a {word}, or a scale that is "
                "learnt. This prior has neither. Use 'free'."
            )
        return tie

    def _build(self, context: Context) -> BuiltTerm:
        names = context.names
        records = context.records
        everyone, lineage = self._lineages(records)
        count = len(self._genotypes.ids)
        rows = lineage.ids.get_indexer(records.ids)
        lineage.report_many_matings(count)
        imputes_means = self._founder_means is None and count < len(lineage.ids)
        imputed = lineage.with_founder_means() if imputes_means else lineage
        root = imputed.given_first(count)
        inverse = sparse_precision(imputed.recursion, len(imputed.ids))
        imputation = Imputation.of(inverse, root.factor)
        pm.modelcontext(None).add_coord(dim := names("single_step_id"), lineage.ids)

        has_unmarked = count < len(lineage.ids) or self._polygenic > 0.0
        is_tied = has_unmarked and self._choice(context)[0] != FREE
        own = replace(context, share=(1.0 - self._polygenic) * context.share, is_tied=is_tied)
        built, genomic = self._build_markers(own, rows, len(lineage.ids))
        markers, covariance = built.sampler, built.covariance
        assert isinstance(markers, EffectSampler)
        assert isinstance(covariance, CommonMarkerCovariance)
        tie = self._tie(context, markers)
        residuals, polygenic = self._unmarked(
            context, lineage, (imputed.ids[count:], root), rows, tie
        )

        values = imputed_values(imputation, built.values)
        if residuals is not None:
            values = pt.inc_subtensor(values[count:], residuals.tensor)
        incidence = Incidence.of(rows, len(imputed.ids))
        design = covariance.design._replace(incidence=incidence, imputation=imputation)
        values, columns, fixed = self._with_founder_means(context, values, lineage, design)
        values = values[: len(lineage.ids)] + (0.0 if polygenic is None else polygenic.tensor)
        values = pm.Deterministic(names("breeding_values"), values, dims=(dim, *records.dims[1:]))

        sampler = SingleStepSampler(context, design, columns, markers, residuals, polygenic)
        description = describe(sampler, everyone, covariance, genomic, self._polygenic)
        founders = names("founder_means") if fixed or imputes_means else None
        description |= {"values": values.name, "founders": founders, "imputes_means": imputes_means}
        others = [
            part.as_covariance(
                lineage.diagonal if part is polygenic else None,
                *description["scales"][part.variance_name],
            )
            for part in sampler.unmarked
        ]
        sampler.term_covariances.extend([_of_recorded(covariance, design), *others])
        return BuiltTerm(
            values[rows],
            sampler,
            built.description | {"single_step": description},
            sampler.term_covariances[0],
            rows,
            parts=[*fixed, *others],
        )


def _of_recorded(
    covariance: CommonMarkerCovariance, design: EffectDesign
) -> CommonMarkerCovariance:
    """Give the markers' covariance the imputed rows of the individuals with records."""
    assert design.imputation is not None
    recorded, rows = np.unique(design.incidence.all_rows, return_inverse=True)
    covariance.incidence = Incidence.of(rows, len(recorded))
    imputation = design.imputation._replace(wanted=recorded)
    covariance.design = design._replace(incidence=covariance.incidence, imputation=imputation)
    return covariance
