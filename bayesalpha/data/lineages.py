"""A pedigree as numbers, with its groups of unknown parents, and joined to the records."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_ids, logger, name_some
from bayesalpha.data.pedigrees import as_parents, as_pedigree, relationships_of
from bayesalpha.data.records import Records, advice_on_ids
from bayesalpha.kernels.jit import Floats, Indices, Mask
from bayesalpha.kernels.numerics.sparse_cholesky import Conditional, Recursion, colour

UNKNOWN = -1
UNGROUPED = "ungrouped"  # The label of the unknown parents that are in no group.
MAX_SHARES = 50_000_000  # Individuals times groups.
GROUP_VARIANCE = 10.0  # Of a group's mean about that of all founders, in genetic variances.
_MANY_MATES, _MOST_WITH_MANY_MATES = 4, 5000


class Lineage(NamedTuple):
    """Each individual's `parents`, as rows, with the sparse root and the diagonal of A.

    An unknown parent is -1, and one of the group k is -2 - k.
    """

    ids: pd.Index
    parents: Indices
    groups: pd.Index
    recursion: Recursion
    diagonal: Floats

    def with_ancestors(self, rows: Indices) -> Mask:
        """Say who is one of these individuals, or an ancestor of one."""
        found = np.zeros(len(self.ids), bool)
        while len(rows):
            found[rows] = True
            rows = np.unique(self.parents[rows])
            rows = rows[(rows >= 0) & ~found[rows.clip(0)]]
        return found

    def among(self, rows: Indices) -> "Lineage":
        """Return that of some individuals in this order. They must include their ancestors."""
        places = np.full(len(self.ids), -1)
        places[rows] = np.arange(len(rows))
        indices, coefficients = self.recursion
        kept = places[indices[:, 0]] >= 0
        parents = self.parents[rows]
        parents = np.where(parents >= 0, places[parents.clip(0)], parents)
        recursion = Recursion(places[indices[kept]], coefficients[kept])
        return Lineage(self.ids[rows], parents, self.groups, recursion, self.diagonal[rows])

    def with_founder_means(self) -> "Lineage":
        """Return it with the means of the unknown parents as its last IDs, for imputation.

        The mean of the ungrouped has a flat prior, so it has no row in the recursion. Those of the
        groups vary about it. A^-1 is then singular, but its block for the ungenotyped is not.
        """
        count, size = len(self.ids), len(self.groups)
        means = "(mean of " + self.groups.insert(0, UNGROUPED) + " parents)"
        parents = np.where(self.parents >= 0, self.parents, count + UNKNOWN - self.parents)
        indices, coefficients = self.recursion
        rows = np.column_stack([indices[:, 0], parents[indices[:, 0]]])
        of_groups = np.column_stack([count + 1 + np.arange(size), np.full((size, 2), count)])
        scales = np.append(coefficients[:, 0], np.full(size, GROUP_VARIANCE**-0.5))
        recursion = Recursion(np.vstack([rows, of_groups]), np.outer(scales, [1.0, -0.5, -0.5]))
        return self._replace(ids=self.ids.append(means), recursion=recursion)

    def report_many_matings(self, first: int) -> None:
        """Parents with many mates tie the pedigree together, and its factor is dense among them."""
        couples = np.unique(self.parents[(self.parents >= first).all(axis=1)], axis=0)
        if (count := (np.bincount(couples.ravel()) >= _MANY_MATES).sum()) > _MOST_WITH_MANY_MATES:
            logger.warning(
                f"{count:,} parents without genotypes have {_MANY_MATES} or more mates. The time "
                "of the sparse factor can grow with the cube of that number, and may be hours. To "
                "shorten it, leave out the oldest generations."
            )

    def given_first(self, count: int) -> Conditional:
        """Return the root of the block of A's inverse that leaves out the first `count` rows."""
        indices, coefficients = self.recursion
        coefficients = coefficients * (indices >= count)
        kept = coefficients.any(axis=1)
        rows = Recursion((indices[kept] - count).clip(0), coefficients[kept])
        return Conditional.of(rows, len(self.ids) - count)

    def founder_shares(self) -> Floats:
        """Return the share of each one's genes from each group, after those from the ungrouped."""
        if len(self.ids) * len(self.groups) > MAX_SHARES:
            raise ValueError(
                f"parent_groups: {len(self.groups):,} groups times {len(self.ids):,} individuals "
                f"is above the limit of {MAX_SHARES:,}. Merge the small groups."
            )
        indices, coefficients = self.recursion
        own = own_shares(self.parents, len(self.groups))
        return colour(self.recursion, own[indices[:, 0]] * coefficients[:, :1])


def own_shares(parents: Indices, n_groups: int) -> Floats:
    """Return the shares that individuals have from their own unknown parents alone."""
    return 0.5 * (UNKNOWN - parents[..., None] == np.arange(1 + n_groups)).sum(axis=1)


def mothers_in(column: pd.Series) -> pd.Index:
    """Return a column of mothers as IDs, with NaN for those that are unknown."""
    return pd.Index(as_parents(column.to_numpy(object)), dtype=object)


class GroupedPedigree:
    """A checked pedigree. Its parents that are among the `groups` are no individuals."""

    def __init__(self, table: Any, parent_groups: Iterable[Any] | None = None) -> None:
        if isinstance(parent_groups, str | bool | pd.Series | pd.DataFrame | dict):
            raise TypeError("parent_groups must list the parents that are groups, such as ['G1'].")
        labels = [] if parent_groups is None else list(parent_groups)
        groups = as_ids(labels, "parent_groups").unique()
        pedigree = as_pedigree(table, not_codes=groups)
        is_group = pedigree.index.isin(groups)
        if len(wrong := pedigree.index[is_group & pedigree.notna().any(axis=1)]):
            raise ValueError(f"parent_groups: {name_some(wrong)} has parents, so it is no group.")
        if UNGROUPED in groups:
            raise ValueError(f"parent_groups: the name {UNGROUPED!r} is taken. Rename that group.")
        self.table = pedigree[~is_group]
        self.groups = groups[groups.isin(self.table.to_numpy().ravel())]
        self.unused = groups.difference(self.groups)
        parents = pd.Index(self.table.to_numpy().ravel(), dtype=object).dropna()
        self.ids = self.table.index.append(parents[~parents.isin(groups)]).unique()

    def check_groups(self) -> None:
        """Refuse groups of which none is a parent, and report any that is not."""
        if len(self.unused) and not len(self.groups):
            raise ValueError(f"parent_groups: nobody has the parent {name_some(self.unused)}.")
        if len(self.unused):
            logger.warning("parent_groups: nobody has the parent %s.", name_some(self.unused))

    def absent(self, ids: pd.Index, what: str, advice: str = "") -> pd.Index:
        """Return those of some IDs that it lacks, and refuse if that is all of them."""
        if len(wrong := self.groups[self.groups.isin(ids)]):
            raise ValueError(f"parent_groups: {name_some(wrong)} is in {what}, so it is no group.")
        if not (listed := ids.isin(self.ids)).any():
            raise ValueError(
                f"{what} and the pedigree have no IDs in common: {what} has "
                f"{name_some(ids.unique())}, and the pedigree has {name_some(self.ids)}.{advice}"
            )
        return ids[~listed].unique()

    def unlisted_records(self, records: Records) -> pd.Index:
        """Return the individuals with records that it lacks, and report them."""
        if not records.has_ids or records.ids_are_row_numbers:
            raise ValueError(
                "A pedigree is joined to the records by ID, so y must be indexed by IDs."
            )
        advice = advice_on_ids(records, self.table.index)
        if len(founders := self.absent(records.ids, "y", advice)):
            message = "%d individuals are not in the pedigree, and are taken as founders: %s.%s"
            logger.warning(message, len(founders), name_some(founders), advice)
        return founders

    def lineage(self, founders: pd.Index) -> Lineage:
        """Return its IDs in their order, then the other parents, and then these `founders`."""
        known = self.table.mask(self.table.isin(set(self.groups)))
        ids, recursion, diagonal = relationships_of(known, founders)
        labels = self.table.reindex(ids).to_numpy(object).ravel()
        rows = ids.get_indexer(labels)
        parents = np.where(rows >= 0, rows, UNKNOWN - 1 - self.groups.get_indexer(labels))
        return Lineage(ids, parents.reshape(-1, 2), self.groups, recursion, diagonal)
