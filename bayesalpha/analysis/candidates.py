"""The individuals, or the records, that a user wants predicted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.data.coding import Coding, heterozygosity
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.joins import ByRecord, as_levels, check_present, family_of_each, with_ids
from bayesalpha.data.labels import as_ids, find_ids, is_row_numbers, logger, name_some, said_once
from bayesalpha.data.lineages import GroupedPedigree
from bayesalpha.data.matching import matched
from bayesalpha.data.pairs import products
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.stored import stored_coding, stored_pairs


def _are_ids(given: Any) -> bool:
    return (
        isinstance(given, list | tuple | np.ndarray | pd.Index | pd.Series) and np.ndim(given) == 1
    )


def _has_pedigree(term: dict[str, Any]) -> bool:
    return "single_step" in term or term.get("by") == "pedigree"


def _in_order(coding: Coding) -> Coding:
    """Return the coding for a table that has just its markers."""
    return replace(coding, columns=np.arange(len(coding.markers)))


class Candidates:
    """`ids` has one ID for each row of the result, and `terms` are the fit's descriptions."""

    def __init__(
        self,
        terms: list[dict[str, Any]],
        constants: xr.Dataset,
        genotypes: Any,
        families: ByRecord | None,
        only: str | None,
        fill_absent: bool,
        pedigree: pd.DataFrame | None = None,
    ) -> None:
        if pedigree is not None and not any(map(_has_pedigree, terms)):
            raise TypeError("pedigree is given, but the fit has no pedigree.")
        self.pedigree = pedigree
        self.terms = terms
        self._only = only
        self._given_families = families
        self._tables = {}
        self.codings = {}
        with said_once():
            for dim, (table, heterozygote) in self._find_tables(genotypes, only).items():
                coding = stored_coding(constants, dim)
                if pairs := stored_pairs(constants, dim):
                    parents, places = pairs
                    table = matched(table, parents, fill_absent)
                    self._tables[dim] = products(table, _in_order(parents), places)
                    self.codings[dim] = coding
                    continue
                table = matched(table, coding, fill_absent)
                self._tables[dim] = heterozygosity(table, heterozygote)
                self.codings[dim] = _in_order(coding)
        of_parents = {term.get("dim") for term in terms if self._is_keyed(term)}
        own = [table for dim, table in self._tables.items() if dim not in of_parents]
        self.has_ids = all(table._has_ids for table in own)
        if own:
            self.ids = own[0].ids
        elif genotypes is None and pedigree is not None:
            self.ids = pd.Index([], name="id", dtype=str)
        elif genotypes is None or self._tables:
            self.ids = pd.Index(self._stored_ids(constants), name="id", dtype=str)
        elif _are_ids(genotypes):
            self.ids = as_ids(genotypes, "IDs")
        else:
            table = Genotypes(genotypes)
            self.ids = table.ids
            self.has_ids = table._has_ids
        if pedigree is not None and not _are_ids(genotypes):
            self.check_ids("the pedigree", None)
            groups = [
                name for term in terms for name in term.get("single_step", term).get("groups", ())
            ]
            listed = GroupedPedigree(pedigree, groups).table.index
            self.ids = self.ids.append(listed[~listed.isin(self.ids)]).rename("id")

    def _is_keyed(self, term: dict[str, Any]) -> bool:
        """Say whether a term is joined to a column. Predicted alone, it takes its own IDs."""
        return "on" in term and term["name"] != self._only

    def _stored_ids(self, constants: xr.Dataset) -> list[str]:
        """Return those of the first kernel or pedigree, or else all whose parents are known."""
        terms = [term for term in self.terms if self._only in (None, term["name"])]
        for term in terms:
            if (_has_pedigree(term) or term.get("by") == "kernel") and not self._is_keyed(term):
                return list(constants[term.get("single_step", term)["diagonal"]].to_series().index)
        keys = [term["keys"] for term in terms if self._is_keyed(term)]
        return [i for i in next(iter(keys), ()) if all(i in known for known in keys)]

    def keys(self, term: dict[str, Any]) -> pd.Index:
        """Return what each candidate is joined to a term by: its ID, or its label in a column."""
        if not self._is_keyed(term):
            return self.ids
        column = term["on"]
        if self.data is not None and column in self.data.columns:
            check_present(labels := as_levels(self.data[column]), f"data: {column!r}")
            return as_ids(labels, f"data: {column!r}")
        if absent := [i for i in self.ids.unique() if i not in term["keys"]]:
            raise ValueError(
                f"The fit does not know the {column!r} of {name_some(absent)}. Pass data= with "
                f"that column. For the values of the term itself, pass term={term['name']!r}."
            )
        return self.ids.map(term["keys"])

    def has_genotypes(self, term: dict[str, Any]) -> bool:
        """Say whether a term is predicted from genotypes."""
        return term.get("dim") in self._tables

    def table_of(self, term: dict[str, Any]) -> Genotypes | None:
        """Return a term's genotypes in their coding's order, if any were given."""
        return self._tables.get(term["dim"])

    def join(self, data: pd.DataFrame | None) -> None:
        """Make the rows of `data` the candidates, if there is any."""
        self.data = None if data is None else self._joined(data)
        if not len(self.ids):
            raise ValueError("There is nobody to predict: pass genotypes, IDs or data.")

    def _find_tables(self, genotypes: Any, only: str | None) -> dict[str, tuple[Genotypes, Any]]:
        """Return each dimension's genotypes and heterozygote, from one table or a table by term."""
        terms = [
            term for term in self.terms if "heterozygote" in term and only in (None, term["name"])
        ]
        if genotypes is None or _are_ids(genotypes):
            # These know their own individuals.
            if all(term["kind"] == "varying" or "single_step" in term for term in terms):
                return {}
            raise ValueError(
                "The fit has markers, so it needs genotypes, with individuals in rows."
            )
        by_name = genotypes if isinstance(genotypes, Mapping) else {"marker": genotypes}
        tables = {name: Genotypes(table) for name, table in by_name.items()} if terms else {}
        terms = [
            term
            for term in terms
            if "single_step" not in term or tables.keys() & {term["name"], "marker"}
        ]
        names = {term["name"] for term in terms}
        absent = {name for name in names if not tables.keys() & {name, "marker"}}
        if wrong := sorted(
            absent | tables.keys() - {"marker", *(term["name"] for term in self.terms)}
        ):
            raise ValueError(
                f"genotypes must have a table for each of the terms {name_some(sorted(names))}, "
                f"but {name_some(wrong)} does not fit."
            )
        return {
            term["dim"]: (tables.get(term["name"]) or tables["marker"], term["heterozygote"])
            for term in terms
        }

    def _joined(self, data: pd.DataFrame | None) -> pd.DataFrame:
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
        if self.has_ids:
            ids = as_ids(data.index, "data: IDs")
            if is_row_numbers(data.index) and len(self.ids) and not ids.equals(self.ids):
                raise ValueError(
                    "data is indexed by row numbers. Use set_index to give it its IDs."
                )
            self.ids = ids
        elif len(data) != len(self.ids):
            raise ValueError(
                f"data has {len(data)} rows and genotypes has {len(self.ids)}. An array has no "
                "IDs and is matched by position, so the two must be equal."
            )
        return with_ids(data).set_axis(self.ids)

    def genotypes(self, term: dict[str, Any]) -> tuple[Genotypes, Indices]:
        """Return one set of markers in their coding's order, and each candidate's row in it."""
        table = self._tables[term["dim"]]
        keys = self.keys(term)
        rows = table.ids.get_indexer(keys)
        if (rows < 0).any():
            raise ValueError(f"genotypes lacks these IDs: {name_some(keys[rows < 0].unique())}.")
        return table, rows

    def check_ids(self, what: str, count: int | None) -> None:
        """Refuse an array where IDs are needed, unless it has the `count` rows of the fit's own."""
        if not self.has_ids and count != len(self.ids):
            raise ValueError(
                f"An array has no IDs, so its rows cannot be found in {what}. Pass a DataFrame."
            )

    @cached_property
    def families(self) -> pd.Series:
        """Each candidate's family: as given now, or else as given to the fit, or else missing."""
        term = next(term for term in self.terms if term.get("by") == "family")
        given = self._given_families
        known = pd.Series(term["families"], dtype=object)
        if given is None:
            self.check_ids(
                "the families of the fit, and families= is not given",
                None if term["has_ids"] else term["rows"],
            )
            given = known[:0]
        elif isinstance(given, Mapping | pd.Series) and self.has_ids:
            given = pd.Series(given)
            if is_row_numbers(given.index) and not as_ids(given.index, "IDs").equals(self.ids):
                raise ValueError(
                    "families is indexed by row numbers. Give it its IDs, or use to_numpy."
                )
            given = given.set_axis(as_ids(given.index, "families: IDs"))
        elif np.asarray(given, object).shape == self.ids.shape:
            given = pd.Series(np.asarray(given), self.ids)
        else:
            raise ValueError(f"families must be a Series by ID, or have {len(self.ids)} values.")
        found = family_of_each(given).astype(object).reindex(self.ids)
        if self._given_families is None or self.has_ids:
            stored = np.append(known.to_numpy(), np.nan)[find_ids(known.index, self.ids)]
            found = found.where(found.notna(), stored)
        if found.isna().any():
            message = (
                "%d candidates have no family, and each counts as a new one. Pass families=: %s."
            )
            logger.warning(message, found.isna().sum(), name_some(self.ids[found.isna()].unique()))
        return found
