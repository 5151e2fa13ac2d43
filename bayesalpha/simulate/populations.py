"""Random-mating populations with a map and linkage disequilibrium, and additive traits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.annotations import log_heterozygosities, numbers_by_marker
from bayesalpha.data.coding import centred, learn_coding
from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.kernels.jit import Floats


@dataclass(frozen=True, repr=False)
class Population:
    """A simulated population.

    Attributes
    ----------
    genotypes : Genotypes
        Dosages coded 0, 1 and 2, with a map in centimorgans. The QTL are among the markers.
    phenotypes : Series
        One record for each individual.
    genetic_values : Series
        The true genetic values, with mean zero.
    effects : Series
        The true effect of each marker, which is zero except at the QTL.
    """

    genotypes: Genotypes
    phenotypes: pd.Series
    genetic_values: pd.Series
    effects: pd.Series

    def __repr__(self) -> str:
        return f"<Population: {self.genotypes!r}, {np.count_nonzero(self.effects)} QTL>"


def mosaic_alleles(
    frequencies: Floats, switches: Floats, count: int, n_founders: int, rng: np.random.Generator
) -> Iterator[NDArray[np.int8]]:
    """Yield each marker's alleles on haplotypes that switch founder before it, at its rate."""
    origins = np.zeros(count, int)
    for frequency, switch in zip(frequencies, switches, strict=True):
        moved = rng.random(count) < switch
        origins[moved] = rng.integers(n_founders, size=moved.sum())
        carriers = np.clip(round(frequency * n_founders), 1, n_founders - 1)
        yield (rng.permutation(n_founders) < carriers).astype(np.int8)[origins]


def even_map(
    n_markers: int, n_chromosomes: int, length: float, generations: float
) -> tuple[pd.DataFrame, Floats]:
    """Return a map, and the rate of a switch of founder before each marker."""
    sizes = [len(part) for part in np.array_split(np.arange(n_markers), n_chromosomes)]
    chromosomes = np.repeat(np.arange(1, n_chromosomes + 1), sizes)
    positions = np.concatenate([np.linspace(0.0, length, size) for size in sizes])
    switches = -np.expm1(-generations * np.abs(np.diff(positions, prepend=0.0)) / 100.0)
    switches[np.diff(chromosomes, prepend=0) > 0] = 1.0
    return pd.DataFrame({"chromosome": chromosomes, "position": positions}), switches


def numbered(prefix: str, count: int) -> list[str]:
    """Return names that count from one, all of one length."""
    return [f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)]


def check_rules(*rules: tuple[str, object, bool, str]) -> None:
    """Refuse the first keyword that is not valid. Each comes with its value and its rule."""
    for name, value, valid, rule in rules:
        if not valid:
            raise ValueError(f"{name} must be {rule}, not {value}.")


def population(
    n_individuals: int = 500,
    n_markers: int = 1000,
    n_qtl: int = 20,
    *,
    heritability: float = 0.5,
    n_chromosomes: int = 5,
    chromosome_length: float = 100.0,
    n_founders: int | None = 16,
    generations: float = 10.0,
    min_maf: float = 0.05,
    random_seed: int | np.random.Generator | None = None,
) -> Population:
    """Simulate genotypes and a trait with normal QTL effects and a variance of about one.

    Each haplotype is a mosaic of a few founder haplotypes, as after some generations of random
    mating. Markers that are close together are then in linkage disequilibrium.

    Parameters
    ----------
    n_individuals, n_markers, n_qtl : int, default 500, 1000 and 20
        The QTL are chosen at random among the markers.
    heritability : float, default 0.5
        The variance of the genetic values. The residual variance is one minus this.
    n_chromosomes : int, default 5
    chromosome_length : float, default 100
        In centimorgans. Markers are evenly spaced.
    n_founders : int or None, default 16
        The number of founder haplotypes: fewer give stronger disequilibrium. None gives
        independent loci.
    generations : float, default 10
        Generations since the founders. Disequilibrium fades over 100 / generations centimorgans.
    min_maf : float, default 0.05
        Founder allele frequencies are uniform between this and one minus this.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> ba.simulate.population(200, 500, n_qtl=10, random_seed=1).genotypes
    <Genotypes: 200 individuals x 500 markers on 5 chromosomes>
    """
    check_rules(
        ("n_individuals", n_individuals, n_individuals >= 2, "at least 2"),
        ("n_qtl", n_qtl, 1 <= n_qtl <= n_markers, f"from 1 to n_markers ({n_markers})"),
        ("n_chromosomes", n_chromosomes, 1 <= n_chromosomes <= n_markers, "from 1 to n_markers"),
        ("heritability", heritability, 0 <= heritability <= 1, "between 0 and 1"),
        ("chromosome_length", chromosome_length, chromosome_length > 0, "positive"),
        ("n_founders", n_founders, n_founders is None or n_founders >= 2, "at least 2, or None"),
        ("generations", generations, generations >= 0, "zero or more"),
        ("min_maf", min_maf, 0 <= min_maf <= 0.5, "between 0 and 0.5"),
    )
    rng = np.random.default_rng(random_seed)
    table, switches = even_map(n_markers, n_chromosomes, chromosome_length, generations)
    frequencies = rng.uniform(min_maf, 1.0 - min_maf, n_markers)
    if n_founders is None:
        calls = np.array([rng.binomial(2, f, n_individuals).astype(np.int8) for f in frequencies])
    else:
        calls = np.empty((n_markers, n_individuals), np.int8)
        each = mosaic_alleles(frequencies, switches, 2 * n_individuals, n_founders, rng)
        for j, alleles in enumerate(each):
            calls[j] = alleles[:n_individuals] + alleles[n_individuals:]

    qtl = rng.choice(n_markers, n_qtl, replace=False)
    effects = np.zeros(n_markers)
    effects[qtl] = rng.standard_normal(n_qtl)
    values = np.sum([effects[j] * calls[j] for j in qtl], axis=0)
    ids = numbered("id", n_individuals)
    genotypes = Genotypes._from_calls(calls, ids, numbered("m", n_markers))
    table = table.set_axis(genotypes.markers)
    return _with_records(Genotypes(genotypes, table), effects, values, heritability, rng)


def _with_records(
    genotypes: Genotypes,
    effects: Floats,
    values: Floats,
    heritability: float,
    rng: np.random.Generator,
) -> Population:
    """Scale the effects and their genetic `values` to the heritability, and add residuals."""
    if np.ptp(values) == 0.0:
        raise ValueError("No QTL varies in this population. Simulate more individuals or QTL.")
    factor = np.sqrt(heritability) / values.std()
    values = factor * (values - values.mean())
    phenotypes = values + np.sqrt(1.0 - heritability) * rng.standard_normal(len(values))
    return Population(
        genotypes=genotypes,
        phenotypes=pd.Series(phenotypes, genotypes.ids, name="phenotype"),
        genetic_values=pd.Series(values, genotypes.ids, name="genetic_value"),
        effects=pd.Series(factor * effects, genotypes.markers, name="effect"),
    )


def trait(
    genotypes: GenotypesLike,
    n_qtl: int = 20,
    *,
    heritability: float = 0.5,
    chances: pd.Series | None = None,
    heterozygosity_exponent: float = 0.0,
    random_seed: int | np.random.Generator | None = None,
) -> Population:
    """Simulate a trait on given genotypes, with normal QTL effects and a variance of about one.

    Parameters
    ----------
    genotypes : Genotypes, DataFrame, DataArray or array
        A missing call has its marker's mean.
    n_qtl : int, default 20
        They are chosen among the markers that vary.
    heritability : float, default 0.5
    chances : Series, optional
        By marker, a weight of being chosen. Use it to put more QTL in an annotation.
    heterozygosity_exponent : float, default 0
        An effect's variance is proportional to 2p(1 - p) to this power.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np, pandas as pd
    >>> genotypes = ba.simulate.population(200, 500, random_seed=1).genotypes
    >>> coding = pd.Series(np.arange(500) % 10 == 0, genotypes.markers)
    >>> ba.simulate.trait(genotypes, 30, chances=1 + 9 * coding, random_seed=1)
    <Population: <Genotypes: 200 individuals x 500 markers on 5 chromosomes>, 30 QTL>
    """
    genotypes = Genotypes(genotypes)
    everyone = np.arange(genotypes.shape[0])
    coding = learn_coding(genotypes, everyone, False)
    weights = np.ones(len(coding.markers))
    if chances is not None:
        weights = numbers_by_marker(chances, coding, "chances").to_numpy()
    if weights.min() < 0.0:
        raise ValueError(f"chances must not be negative, but one is {weights.min():g}.")
    if not 1 <= n_qtl <= (most := np.count_nonzero(weights)):
        raise ValueError(
            f"n_qtl must be from 1 to {most}, the markers that can be QTL, not {n_qtl}."
        )
    if not 0 <= heritability <= 1:
        raise ValueError(f"heritability must be between 0 and 1, not {heritability}.")
    rng = np.random.default_rng(random_seed)
    qtl = rng.choice(len(weights), n_qtl, replace=False, p=weights / weights.sum())
    sizes = rng.standard_normal(n_qtl)
    if heterozygosity_exponent:
        sizes *= np.exp(0.5 * heterozygosity_exponent * log_heterozygosities(coding)[qtl])
    effects = np.zeros(genotypes.shape[1])
    effects[coding.columns[qtl]] = sizes
    values = centred(genotypes, everyone, coding.reordered(qtl)) @ sizes
    return _with_records(genotypes, effects, values, heritability, rng)
