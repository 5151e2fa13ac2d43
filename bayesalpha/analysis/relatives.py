"""What a single-step term or a pedigree gives the candidates, as one predictor for each part."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesalpha.analysis.candidates import Candidates
from bayesalpha.analysis.descent import Descent, Family
from bayesalpha.analysis.term_predictors import (
    DrawsByName,
    MarkerPredictor,
    Predictor,
    mean_variances,
)
from bayesalpha.data.labels import as_ids, logger, name_some
from bayesalpha.data.lineages import UNKNOWN
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.covariance import EVERY, Piece
from bayesalpha.terms.core.stored import stored_coding
from bayesalpha.terms.relatives.sampler import SingleStepSampler

ByBatch = Callable[[Indices], Any]
Multiples = Sequence[tuple[str, ByBatch]]  # Variances by name, and how much each candidate has.
_MARKERS_AT_ONCE = 1024


class Linear(Predictor):
    """A `matrix` times the variable `effects`."""

    takes_any_batch = True

    def __init__(
        self,
        term: dict[str, Any],
        effects: str,
        matrix: ByBatch,
        unseen: Multiples = (),
        prior: Multiples = (),
    ) -> None:
        self.name = self.effects = effects
        self.description = term
        self.is_genetic = True
        self._matrix = matrix
        self._unseen = unseen
        self._prior = prior

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        """Do nothing: the matrix has been joined."""

    def pieces(self, batch: Indices) -> Iterable[Piece]:
        matrix = self._matrix(batch)
        return [Piece(EVERY, slice(0, matrix.shape[1]), matrix)]

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Any:
        return _variances(self._prior, batch, draws)

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Any:
        return _variances(self._unseen, batch, draws)


def _variances(multiples: Multiples, batch: Indices, draws: DrawsByName) -> Any:
    each = (np.outer(of(batch), mean_variances(draws[name])) for name, of in multiples)
    return sum(each, 0.0)


class _Join:
    """The candidates of a single-step term, among those in its fit and those with new genotypes."""

    def __init__(self, term: dict[str, Any], constants: xr.Dataset, candidates: Candidates) -> None:
        own = term["single_step"]
        self.imputes_means = own["imputes_means"]
        self.genomic = constants[own["genomic_diagonal"]].to_series()
        diagonal = constants[own["diagonal"]].to_series()
        parents = constants[own["parents"]].values.astype(np.int64)
        groups = pd.Index(own["groups"], dtype=str)
        family = Family(pd.Index(diagonal.index, dtype=str), parents, groups, diagonal.to_numpy())
        if candidates.pedigree is not None:
            family = family.with_rows(candidates.pedigree, knows_parents=True)
        self.genotypes = candidates.table_of(term)
        typed = family.ids[:0] if self.genotypes is None else self.genotypes.ids
        if not candidates.has_ids:
            typed = "array row " + typed  # So that a row's number is not taken for an ID.
        ids = candidates.ids if candidates.has_ids else "array row " + candidates.ids
        self.family = family = family.with_founders(ids, typed, term["name"])
        self.rows = family.ids.get_indexer(ids)
        self.genotype_rows = typed.get_indexer(family.ids)
        self.stored = family.ids.get_indexer(self.genomic.index)
        self.is_typed = self.genotype_rows >= 0
        self.is_stored = np.isin(np.arange(len(family.ids)), self.stored)
        self.descent = Descent(family, self.rows, self.is_stored | self.is_typed)
        others = self.stored[own["n_genotyped"] :]
        if len(late := family.ids[others[self.is_typed[others]]]):
            logger.warning(
                "%d individuals had no genotypes in the fit, and are now predicted from genotypes "
                "alone: %s. To use their own records and offspring fully, fit the model again.",
                len(late),
                name_some(late),
            )

    def from_stored(self, batch: Indices) -> sparse.csr_array:
        """Return the shares of the fit's individuals, except those with genotypes here."""
        unless_typed = sparse.diags_array(1.0 * ~self.is_typed[self.stored])
        return sparse.csr_array(self.descent.shares(batch)[:, self.stored] @ unless_typed)

    def from_imputed(self, batch: Indices) -> sparse.csr_array:
        """Return the same, and then the shares of any means of founders that the model imputes."""
        if not self.imputes_means:
            return self.from_stored(batch)
        means = sparse.csr_array(self.descent.from_founders(batch))
        return sparse.hstack([self.from_stored(batch), means], format="csr")

    def genomic_diagonal(self, batch: Indices) -> Floats:
        """Return G_ii for the candidates that only the fit has the genotypes of, and else zero."""
        diagonal = np.zeros(len(self.is_typed))
        diagonal[self.stored] = self.genomic
        return (diagonal * ~self.is_typed)[self.rows[batch]]

    def pedigree_diagonal(self, batch: Indices) -> Floats:
        """Return 1 + F for the candidates without any genotypes, and else zero."""
        rows = self.rows[batch]
        has_none = ~self.is_typed[rows] & (self.genomic_diagonal(batch) == 0.0)
        return self.family.diagonal[rows] * has_none


class _Markers(MarkerPredictor):
    """The markers, for candidates with genotypes and for their offspring.

    Given the `design` of the model, it is also for the relatives of those that were in it.
    """

    def __init__(self, join: _Join, design: EffectDesign | None, *arguments: Any) -> None:
        self._join = join
        self._design = design
        super().__init__(*arguments)

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        self.rows = self._join.genotype_rows[self._join.rows]
        self.takes_any_batch = True
        self.width = _MARKERS_AT_ONCE
        self.count = len(stored_coding(constants, self.description["dim"]).markers)
        if self._join.genotypes is not None:
            self.genotypes = self._join.genotypes
            self.coding = candidates.codings[self.description["dim"]]

    def _matrix(self, batch: Indices, markers: Any) -> Floats:
        join = self._join
        if (self.rows[batch] >= 0).all():
            return super()._matrix(batch, markers)
        shares = join.descent.shares(batch)
        used = np.unique(shares.indices)
        matrix: Any = np.zeros((len(batch), markers.stop - markers.start))
        if len(typed := used[join.is_typed[used]]):
            matrix += shares[:, typed] @ self._centred(join.genotype_rows[typed], markers)
        if self._design is not None:
            matrix += join.from_imputed(batch) @ self._design.columns(markers.start, markers.stop).T
        return matrix

    def pieces(self, batch: Indices) -> Iterator[Piece]:
        for start in range(0, self.count, self.width):
            yield from self.among(batch, slice(start, min(start + self.width, self.count)))

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        variances = mean_variances(draws[self.description["single_step"]["genomic_variance"]])
        diagonal = squares / self.description["total_variance"] * (self.rows[batch] >= 0)
        return np.outer(diagonal, variances)

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Any:
        if self._design is None:  # The predictor of the fit's breeding values has them.
            return 0.0
        mendelian = self.description["single_step"]["mendelian_variance"]
        return _variances([(mendelian, self._join.descent.unseen)], batch, draws)


def _of_pedigree(
    term: dict[str, Any],
    names: tuple[str, str],
    descent: Descent,
    stored: Indices,
    less: ByBatch | None = None,
) -> Linear:
    """Return the predictor of values on a pedigree, given the `names` of those and their variance.

    The fit has those of the individuals `stored`. Another predictor may have counted some: `less`.
    """

    def matrix(batch: Indices) -> sparse.csr_array:
        shares = descent.shares(batch)[:, stored]
        return shares if less is None else shares - less(batch)

    effects, variance = names
    return Linear(
        term, effects, matrix, [(variance, descent.unseen)], [(variance, descent.diagonal)]
    )


def single_step_predictors(
    term: dict[str, Any],
    constants: xr.Dataset,
    candidates: Candidates,
    sampler: SingleStepSampler | None,
) -> list[Predictor]:
    """Return those of a single-step term. A fit has the breeding values of its own individuals.

    BLUP has only their independent parts, and gives the model's `sampler` to make them from.
    """
    own = term["single_step"]
    join = _Join(term, constants, candidates)
    descent = join.descent
    found: list[Predictor] = []
    if sampler is not None or join.genotypes is not None:
        design = None if sampler is None else sampler.design
        found.append(_Markers(join, design, term, constants, candidates))
    needs_relatives = not join.is_typed[join.rows].all()
    if needs_relatives and sampler is None:
        mendelian = own["mendelian_variance"]
        prior = [
            (mendelian, join.pedigree_diagonal),
            (own["genomic_variance"], join.genomic_diagonal),
        ]
        found.append(
            Linear(term, own["values"], join.from_stored, [(mendelian, descent.unseen)], prior)
        )
    elif needs_relatives and own["imputation"]:
        others = slice(own["n_genotyped"], None)
        found.append(
            Linear(term, own["imputation"], lambda batch: join.from_imputed(batch)[:, others])
        )
    if needs_relatives and own["founders"] and not (sampler and join.imputes_means):

        def founders(batch: Indices) -> Floats:
            shares = descent.from_founders(batch)
            return (
                shares if sampler is None else shares + join.from_stored(batch) @ sampler.founders
            )

        found.append(Linear(term, own["founders"], founders))
    if own["polygenic"]:
        plain = Descent(join.family, join.rows, join.is_stored)
        counted = join.from_stored if sampler is None else None
        found.append(_of_pedigree(term, own["polygenic"], plain, join.stored, counted))
    return found


def descent_in(
    term: dict[str, Any],
    constants: xr.Dataset,
    candidates: Candidates,
    others: pd.Index | None = None,
) -> Descent:
    """Return the candidates' descent from those in a `Pedigree`. Its family has `others` too."""
    candidates.check_ids("the pedigree", None)
    diagonal = constants[term["diagonal"]].to_series()
    ids = as_ids(diagonal.index, "IDs")
    parents = np.full((len(ids), 2), UNKNOWN)
    if "parents" in term:
        parents = constants[term["parents"]].values.astype(np.int64)
    family = Family(ids, parents, pd.Index(term.get("groups", []), dtype=str), diagonal.to_numpy())
    if candidates.pedigree is not None:
        family = family.with_rows(candidates.pedigree, knows_parents="parents" in term)
    wanted = candidates.ids if others is None else candidates.ids.append(others)
    family = family.with_founders(wanted, ids, term["name"])
    return Descent(
        family, family.ids.get_indexer(candidates.ids), np.arange(len(family.ids)) < len(ids)
    )


def pedigree_predictors(
    term: dict[str, Any], constants: xr.Dataset, candidates: Candidates
) -> list[Predictor]:
    """Return those of a `Pedigree` that has groups of parents, or new individuals."""
    descent = descent_in(term, constants, candidates)
    stored = np.arange(constants[term["diagonal"]].size)
    found: list[Predictor] = [
        _of_pedigree(term, (term["effects"], term["variance"]), descent, stored)
    ]
    if "founders" in term:
        shares = constants[term["group_shares"]].values

        def founders(batch: Indices) -> Floats:
            inherited = descent.shares(batch)[:, stored] @ shares
            return inherited + descent.from_founders(batch)[:, 1:] - term["mean_shares"]

        found.append(Linear(term, term["founders"], founders))
    return found
