"""Values on a pedigree for individuals that a fit has no value for, from those of their parents."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.lineages import UNKNOWN, GroupedPedigree, own_shares
from bayesalpha.kernels.jit import Floats, Indices, Mask


class Family(NamedTuple):
    """A pedigree as a fit keeps it: see `Lineage`."""

    ids: pd.Index
    parents: Indices
    groups: pd.Index
    diagonal: Floats

    def _labels(self) -> pd.DataFrame:
        labels = np.concatenate([self.ids, self.groups[::-1], [np.nan]], dtype=object)
        return pd.DataFrame(labels[self.parents], self.ids, ["sire", "dam"])

    def with_rows(self, table: pd.DataFrame, knows_parents: bool) -> "Family":
        """Return it with the new individuals of another pedigree, after its own.

        If it `knows_parents`, the other pedigree must not give its individuals any others.
        """
        given = GroupedPedigree(table, self.groups).table
        is_old = given.index.isin(self.ids)
        own = self._labels()
        if knows_parents:
            stated = given[is_old]
            differs = (stated.notna() & (stated != own.loc[stated.index])).any(axis=1)
            if differs.any():
                raise ValueError(
                    f"pedigree gives {name_some(stated.index[differs])} other parents than the fit "
                    "had. Fit the model again, or leave those rows out."
                )
        else:
            own.loc[given.index[is_old]] = given[is_old]
        merged = GroupedPedigree(pd.concat([own, given[~is_old]]), self.groups)
        merged.groups = self.groups
        ids, parents, _, _, diagonal = merged.lineage(self.ids[:0])
        diagonal[: len(self.ids)] = self.diagonal
        return Family(ids, parents, self.groups, diagonal)

    def with_founders(self, ids: pd.Index, expected: pd.Index, name: str) -> "Family":
        """Return it with those of the IDs that it lacks. Report any that is not `expected`."""
        new = ids[~ids.isin(self.ids)].unique()
        if len(strangers := new[~new.isin(expected)]):
            message = "%s: %d are not in the pedigree, and are taken as founders: %s."
            logger.warning(message, name, len(strangers), name_some(strangers))
        parents = np.vstack([self.parents, np.full((len(new), 2), UNKNOWN)])
        diagonal = np.append(self.diagonal, np.ones(len(new)))
        return Family(self.ids.append(new), parents, self.groups, diagonal)


class Descent:
    """Each candidate's value, as shares of the values that are `known` and of Mendelian terms.

    `rows` are those of the candidates in the family. A `batch` holds the numbers of some of them.
    """

    def __init__(self, family: Family, rows: Indices, known: Mask) -> None:
        self.rows = rows
        self.family = family
        self.known = known
        parents = family.parents
        offspring, roles = np.nonzero((parents >= 0) & ~known[:, None])
        halves = np.full(len(offspring), 0.5), (offspring, parents[offspring, roles])
        self._to_parents = sparse.csr_array(halves, shape=(len(known),) * 2)
        inherited = np.where(parents >= 0, family.diagonal[parents.clip(0)], 0.0).sum(axis=1)
        self.mendelian = (1.0 - 0.25 * inherited) * ~known
        self._last: tuple[Indices, sparse.csr_array] | None = None

    def shares(self, batch: Indices) -> sparse.csr_array:
        """Return the share of everyone's genes in each candidate, back to those that are known."""
        if self._last is None or self._last[0] is not batch:
            ones = np.ones(len(batch)), (np.arange(len(batch)), self.rows[batch])
            total = step = sparse.csr_array(ones, shape=(len(batch), len(self.known)))
            while (step := step @ self._to_parents).nnz:
                total = total + step
            self._last = batch, total
        return self._last[1]

    def diagonal(self, batch: Indices) -> Floats:
        """Return 1 + F."""
        return self.family.diagonal[self.rows[batch]]

    def unseen(self, batch: Indices) -> Floats:
        """Return the variance of the Mendelian terms, in units of that of a founder."""
        return self.shares(batch).power(2) @ self.mendelian

    def from_founders(self, batch: Indices) -> Floats:
        """Return the shares of the groups of unknown parents that no known value has in it."""
        shares = self.shares(batch)
        used = np.unique(shares.indices)
        used = used[~self.known[used]]
        return shares[:, used] @ own_shares(self.family.parents[used], len(self.family.groups))
