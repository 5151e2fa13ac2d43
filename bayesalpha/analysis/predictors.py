"""A fit's terms, joined to the candidates."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.analysis.candidates import Candidates
from bayesalpha.analysis.correlated import MaternalPredictor, SlopesPredictor
from bayesalpha.analysis.places import with_mean_curve
from bayesalpha.analysis.relatives import pedigree_predictors, single_step_predictors
from bayesalpha.analysis.term_predictors import (
    CELLS_AT_ONCE,
    ByFamily,
    EachFamily,
    LevelPredictor,
    MarkerPredictor,
    Predictor,
)
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.labels import logger, name_some
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.stored import axis_in, is_user_model
from bayesalpha.terms.mixed.fixed_effects import fixed_columns
from bayesalpha.terms.relatives.sampler import SingleStepSampler

_CANDIDATES_AT_ONCE = 2000
_VALUES_OF_EACH = 8000  # With fewer for each candidate, more candidates are taken at once.


def _kind_of(term: dict[str, Any], candidates: Candidates) -> type[Predictor]:
    if term["kind"] == "varying" and not candidates.has_genotypes(term):
        return LevelPredictor
    if term.get("by_family"):
        return EachFamily
    return {"levels": LevelPredictor, "between": ByFamily, "within": ByFamily}.get(
        term["kind"], MarkerPredictor
    )


def _predictors_of(
    term: dict[str, Any],
    constants: xr.Dataset,
    candidates: Candidates,
    samplers: Mapping[str, SingleStepSampler],
) -> list[Predictor]:
    if "single_step" in term:
        return single_step_predictors(term, constants, candidates, samplers.get(term["name"]))
    if term["kind"] == "correlated":
        kind = SlopesPredictor if "slopes" in term else MaternalPredictor
        return [kind(term, constants, candidates)]
    if term.get("by") == "pedigree" and (candidates.pedigree is not None or "founders" in term):
        return pedigree_predictors(term, constants, candidates)
    return [_kind_of(term, candidates)(term, constants, candidates)]


def _check_user_model(
    terms: list[dict[str, Any]], data: pd.DataFrame | None, only: str | None
) -> None:
    """Refuse or announce what needs to be known of a model that the user wrote."""
    if data is not None:
        raise ValueError(
            "data= needs a fit from a factory. In a model that you wrote, only the genetic values "
            "of our terms can be predicted."
        )
    genetic = [term["name"] for term in terms if term["role"] == "genetic"]
    if not genetic:
        raise ValueError("The fit has no genetic term to predict.")
    if len(genetic) > 1 and only is None:
        logger.warning(
            "The genetic values are the sum of the terms %s. If your model does not add them, "
            "predict each with term=.",
            name_some(genetic),
        )


class Predictors:
    """All that a fit needs for some candidates. With `data` it includes what is not genetic.

    If `only_genetic` is true, the data give only the rows, with their environments or parents.

    `only` names the one term that is wanted. `ids_are_true` says that the IDs of `data` are those
    of the genotypes, even if those are only the numbers of an array's rows. `pedigree` has the
    parents of new individuals. BLUP gives the `samplers` of its single-step terms, by name.
    """

    def __init__(
        self,
        terms: list[dict[str, Any]],
        constants: xr.Dataset,
        genotypes: Any,
        data: pd.DataFrame | None,
        families: ByRecord | None,
        only: str | None = None,
        ids_are_true: bool = False,
        fill_absent: bool = False,
        only_genetic: bool = False,
        pedigree: pd.DataFrame | None = None,
        samplers: Mapping[str, SingleStepSampler] | None = None,
    ) -> None:
        if families is not None and not any(term.get("by") == "family" for term in terms):
            raise TypeError("families is given, but the fit has no families.")
        if is_user_model(terms):
            _check_user_model(terms, data, only)
        wanted = "direct" if data is None or only_genetic else "record"
        if only == "maternal" and (owners := [term for term in terms if "maternal" in term]):
            wanted, only = only, owners[0]["name"]
        candidates = Candidates(terms, constants, genotypes, families, only, fill_absent, pedigree)
        candidates.has_ids |= ids_are_true
        candidates.join(data)
        self.ids = candidates.ids
        self._has_axis = bool(axis_in(constants))
        self.fixed = None
        formula = None
        self.data = candidates.data
        has_design = data is not None and not only_genetic
        if candidates.data is not None and has_design:
            candidates.data = with_mean_curve(axis_in(constants), candidates.data)
            self.fixed = np.ones((len(self.ids), 1))
            for term in terms:
                if term["kind"] == "custom":
                    raise ValueError(f"The fit cannot know the term {term['name']!r} for new data.")
                if term["kind"] == "formula":
                    formula = Formula.stored(term)
                    columns = fixed_columns(formula, term["kept"], candidates.data)
                    self.fixed = np.column_stack([self.fixed, columns])
        self.terms = [
            predictor
            for term in terms
            if "effects" in term
            and only in (None, term["name"])
            and (has_design or term["role"] == "genetic")
            for predictor in _predictors_of(
                term | {"formula": formula, "wanted": wanted}, constants, candidates, samplers or {}
            )
        ]
        if not self.terms and data is None:
            raise ValueError(
                "The fit has no genetic term to predict. Pass data= for its other terms."
            )

    @property
    def markers(self) -> MarkerPredictor:
        """That of the markers, where `only` has named their term."""
        if not isinstance(first := self.terms[0], MarkerPredictor):
            raise ValueError("This result needs genotypes, with individuals in rows.")
        return first

    def batches(self, values_of_each: int = _VALUES_OF_EACH) -> Iterator[Indices]:
        """Yield the candidates, as many at a time as fit. Each batch reads all of a bed file."""
        width = max((term.width for term in self.terms), default=1)
        size = min(_CANDIDATES_AT_ONCE, max(1, CELLS_AT_ONCE // width))
        if all(term.takes_any_batch for term in self.terms):
            size *= max(1, _VALUES_OF_EACH // values_of_each)
        if self._has_axis:
            size = max(1, min(size, CELLS_AT_ONCE // values_of_each))
        for start in range(0, len(self.ids), size):
            yield np.arange(start, min(start + size, len(self.ids)))
