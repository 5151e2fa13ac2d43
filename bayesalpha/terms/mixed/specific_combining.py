"""The specific combining ability of hybrids."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.calls import take
from bayesalpha.data.coding import learn_coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import as_ids, is_row_numbers, name_some
from bayesalpha.data.relationship_matrices import check_size
from bayesalpha.data.relatives import GenomicKernel, as_relatives
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.mixed.kernel import Kernel


def _crosses(parents: Any) -> pd.DataFrame:
    """Return each hybrid once, with its two parents as text."""
    if not isinstance(parents, pd.DataFrame) or parents.shape[1] != 2:
        raise TypeError("parents must be a DataFrame with two columns, indexed by the hybrids.")
    if is_row_numbers(parents.index):
        raise ValueError("parents is indexed by row numbers. Use set_index to give it its IDs.")
    table = parents.apply(as_levels).set_axis(as_ids(parents.index, "parents: IDs"))
    for name, column in table.items():
        check_present(column, f"parents: {name!r}")
    table = table[~pd.MultiIndex.from_arrays([table.index, *table.to_numpy().T]).duplicated()]
    if table.index.has_duplicates:
        ids = name_some(table.index[table.index.duplicated()].unique())
        raise ValueError(f"parents: these hybrids have more than one pair of parents: {ids}.")
    check_size(len(table), "parents", "Keep only the hybrids that you test or want to predict.")
    return table


def _relationships(given: Any, parents: pd.Series) -> Floats:
    """Return those between the hybrids' parents on one side."""
    relatives = as_relatives(given)
    ids = as_ids(parents, "parents")
    rows = relatives.ids.get_indexer(ids)
    if (rows < 0).any() or not relatives._has_ids:
        absent = name_some(ids[(rows < 0) | (not relatives._has_ids)].unique())
        raise ValueError(f"The genotypes or relationships of {parents.name!r} lack {absent}.")
    present, places = np.unique(rows, return_inverse=True)
    if isinstance(relatives, Genotypes):
        coding = learn_coding(relatives, present, False)
        root = GenomicKernel(take(relatives._calls, coding.columns, present), coding).root()
    else:
        root = relatives.root[present]
    return (root @ root.T)[np.ix_(places, places)]


class SpecificCombining(Kernel):
    """What is special to the cross of two parents, beyond their general combining abilities.

    The relationship of two hybrids is that of their first parents times that of their second
    parents (Bernardo 1994). For the general combining abilities, give a `Kernel` or a marker term
    the keyword `on`.

    Parameters
    ----------
    parents : DataFrame
        Indexed by the IDs of the hybrids, with a column for each parent. A hybrid can have several
        rows. Those without records are predicted.
    first, second : genotypes, a relationship matrix or a pedigree
        Of the parents in each column. By default `first` has both.
    name : str, default "sca"
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> terms = [  # doctest: +SKIP
    ...     ba.terms.Ridge(inbreds, on="female"),
    ...     ba.terms.Ridge(inbreds, on="male"),
    ...     ba.terms.SpecificCombining(frame[["female", "male"]], inbreds),
    ... ]
    >>> model = ba.regression(frame["yield"], terms, data=frame)  # doctest: +SKIP
    """

    def __init__(
        self,
        parents: pd.DataFrame,
        first: Any,
        second: Any = None,
        *,
        name: str = "sca",
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        table = _crosses(parents)
        matrix = _relationships(first, table.iloc[:, 0])
        matrix *= _relationships(first if second is None else second, table.iloc[:, 1])
        kernel = pd.DataFrame(matrix, table.index, table.index)
        super().__init__(kernel, name=name, variance=variance, covariance=covariance)
