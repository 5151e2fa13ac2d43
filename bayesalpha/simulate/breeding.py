"""A pedigree under selection, in which only some individuals have genotypes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.simulate.populations import (
    Population,
    check_rules,
    even_map,
    mosaic_alleles,
    numbered,
)

_MOST_BASE_HAPLOTYPES = 2000  # More founders than these serve share them.


@dataclass(frozen=True, repr=False)
class BreedingProgram(Population):
    """A simulated breeding program. Only its `genotypes` are not of everyone.

    Attributes
    ----------
    genotypes, phenotypes, effects
        As in `Population`.
    genetic_values : Series
        The true breeding values. Those of the founders have mean zero.
    pedigree : DataFrame
        With `sire` and `dam`.
    data : DataFrame
        Each individual's `generation`, from 0 for the founders, and `sex`.
    """

    pedigree: pd.DataFrame
    data: pd.DataFrame

    def __repr__(self) -> str:
        return f"<BreedingProgram: {len(self.pedigree):,} individuals, {self.genotypes!r}>"


class _Gamete(NamedTuple):
    """It copies two haplotypes, and changes from one to the other at each of the `breaks`."""

    haplotypes: NDArray[np.int8]
    breaks: Floats

    def at(self, places: Floats, markers: Indices | slice) -> NDArray[np.int8]:
        is_second = np.searchsorted(self.breaks, places[markers], "right") % 2
        return np.where(is_second, self.haplotypes[-1, markers], self.haplotypes[0, markers])


def _breaks(n_chromosomes: int, rng: np.random.Generator) -> Floats:
    """Return those of one meiosis. Chromosome k has one morgan, and runs from 2k to 2k + 1."""
    starts = 2.0 * np.arange(n_chromosomes)
    crossovers = starts.repeat(rng.poisson(1.0, n_chromosomes))
    crossovers += rng.random(len(crossovers))
    return np.sort(np.append(crossovers, starts[rng.random(n_chromosomes) < 0.5] - 0.5))


def breeding_program(
    generations: int = 5,
    size: int = 400,
    *,
    n_sires: int = 20,
    n_dams: int = 100,
    genotyped: float = 0.25,
    n_markers: int = 1000,
    n_qtl: int = 100,
    n_chromosomes: int = 10,
    heritability: float = 0.3,
    random_seed: int | np.random.Generator | None = None,
) -> BreedingProgram:
    """Simulate generations of selection on one trait, with a record for every individual.

    The founders are made as in `population`. In each generation, the males and the females with
    the highest records become the parents of the next. Each dam is mated to one sire at random.

    Parameters
    ----------
    generations : int, default 5
        With the founders.
    size : int, default 400
        Of each generation, of which half are male.
    n_sires, n_dams : int, default 20 and 100
        How many are selected in each generation.
    genotyped : float, default 0.25
        The share of all individuals that has genotypes. They are a random half of the youngest.
    n_markers, n_qtl, n_chromosomes : int, default 1000, 100 and 10
        The QTL are among the markers. Each chromosome has 100 centimorgans.
    heritability : float, default 0.3
        The genetic variance of the founders. The residual variance is one minus this.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.breeding_program(random_seed=1)
    >>> len(data.pedigree), len(data.genotypes.ids)
    (2000, 500)
    """
    total = generations * size
    check_rules(
        ("generations", generations, generations >= 2, "at least 2"),
        ("n_sires", n_sires, 1 <= n_sires <= size // 2, "from 1 to half of size"),
        ("n_dams", n_dams, 1 <= n_dams <= size // 2, "from 1 to half of size"),
        ("genotyped", genotyped, 2 / total <= genotyped <= 1, "a share of two individuals or more"),
        ("n_qtl", n_qtl, 1 <= n_qtl <= n_markers, f"from 1 to n_markers ({n_markers})"),
        ("n_chromosomes", n_chromosomes, 1 <= n_chromosomes <= n_markers, "from 1 to n_markers"),
        ("heritability", heritability, 0 <= heritability <= 1, "between 0 and 1"),
    )
    rng = np.random.default_rng(random_seed)
    table, switches = even_map(n_markers, n_chromosomes, 100.0, generations=10.0)
    places = (2.0 * (table["chromosome"] - 1) + table["position"] / 100.0).to_numpy()
    frequencies = rng.uniform(0.05, 0.95, n_markers)
    count = min(2 * size, _MOST_BASE_HAPLOTYPES)
    base = np.array(list(mosaic_alleles(frequencies, switches, count, 16, rng))).T.copy()
    qtl = np.sort(rng.choice(n_markers, n_qtl, replace=False))
    sizes = rng.standard_normal(n_qtl)
    count = round(genotyped * total)
    is_typed = np.isin(range(total), total - 1 - rng.permutation(min(2 * count, total))[:count])

    gametes = [_Gamete(base[k % len(base), None], np.empty(0)) for k in range(2 * size)]
    parents = np.full((total, 2), -1)
    values, records = np.empty((2, total))
    calls = []
    for first in range(0, total, size):
        own = slice(first, first + size)
        sums = (
            np.array([gamete.at(places, qtl) @ sizes for gamete in gametes]).reshape(-1, 2).sum(1)
        )
        if not first:
            centre, factor = sums.mean(), np.sqrt(heritability) / (sums.std() or 1.0)
        values[own] = factor * (sums - centre)
        records[own] = values[own] + np.sqrt(1.0 - heritability) * rng.standard_normal(size)
        ranked = np.argsort(-records[own])
        sires, dams = ranked[ranked % 2 == 0][:n_sires], ranked[ranked % 2 == 1][:n_dams]
        typed = np.flatnonzero(is_typed[own])
        haplotypes = {
            i: np.array([gamete.at(places, slice(None)) for gamete in gametes[2 * i : 2 * i + 2]])
            for i in {*sires, *dams, *typed}
        }
        calls += [haplotypes[i].sum(axis=0, dtype=np.int8) for i in typed]
        if first + size < total:
            couples = np.column_stack([rng.permutation(np.resize(sires, n_dams)), dams])
            mated = couples[np.arange(size) * n_dams // size]
            parents[first + size : first + 2 * size] = first + mated
            gametes = [_Gamete(haplotypes[i], _breaks(n_chromosomes, rng)) for i in mated.ravel()]

    ids = pd.Index(numbered("id", total), name="id", dtype=str)
    genotypes = Genotypes._from_calls(np.stack(calls, 1), ids[is_typed], numbered("m", n_markers))
    genotypes = Genotypes(genotypes, table.set_axis(genotypes.markers))
    effects = pd.Series(0.0, genotypes.markers, name="effect")
    effects.iloc[qtl] = factor * sizes
    labels = np.append(ids.to_numpy(object), np.nan)
    generation, number = np.divmod(np.arange(total), size)
    return BreedingProgram(
        genotypes=genotypes,
        phenotypes=pd.Series(records, ids, name="phenotype"),
        genetic_values=pd.Series(values, ids, name="genetic_value"),
        effects=effects,
        pedigree=pd.DataFrame(labels[parents], ids, ["sire", "dam"]),
        data=pd.DataFrame({"generation": generation, "sex": np.where(number % 2, "F", "M")}, ids),
    )
