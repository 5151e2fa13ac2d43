"""Trials in many environments, and growth over time."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalpha.data.coding import centred, learn_coding
from bayesalpha.data.covariances import check_covariance
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.kernels.dynamic.curves import legendre
from bayesalpha.kernels.jit import Floats
from bayesalpha.simulate.populations import population

_MARKERS_AT_ONCE = 1000
_CORRELATION_OF_PLOTS = 0.7


@dataclass(frozen=True, repr=False)
class Trials:
    """Simulated records in long form.

    Attributes
    ----------
    genotypes : Genotypes
    phenotypes : DataFrame
        A row for each record, indexed by ID. `y` is the trait.
    genetic_values : DataFrame
        The true ones, of every individual in every environment or at every time.
    covariates : DataFrame or None
        By environment.
    """

    genotypes: Genotypes
    phenotypes: pd.DataFrame
    genetic_values: pd.DataFrame
    covariates: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<Trials: {self.genotypes!r}, {len(self.phenotypes):,} records>"


def _polygenic(genotypes: Genotypes, count: int, rng: np.random.Generator) -> Floats:
    """Return independent columns of genetic values, to which every marker adds. Each is N(0, G)."""
    everyone = np.arange(genotypes.shape[0])
    coding = learn_coding(genotypes, everyone, False)
    effects = rng.standard_normal((len(coding.markers), count)) / math.sqrt(coding.total_variance)
    parts = (slice(k, k + _MARKERS_AT_ONCE) for k in range(0, len(effects), _MARKERS_AT_ONCE))
    return np.sum(
        [centred(genotypes, everyone, coding.reordered(k)) @ effects[k] for k in parts], 0
    )


def _correlations(given: ArrayLike | None, count: int, rng: np.random.Generator) -> Floats:
    if given is None:
        loadings = rng.uniform([0.3, -0.55], [0.8, 0.55], (count, 2))
        matrix = loadings @ loadings.T
    else:
        matrix = np.array(given, float)
        if matrix.shape not in ((), (count, count)):
            raise ValueError(f"correlation must be a number, or {count} x {count}.")
    matrix = np.where(np.eye(count, dtype=bool), 1.0, matrix)
    check_covariance(matrix, "correlation")
    return matrix


def _field(count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return the rows and the columns of some plots, and a trend of variance one over them."""
    side = math.ceil(math.sqrt(count))
    root = np.linalg.cholesky(_CORRELATION_OF_PLOTS ** abs(np.subtract(*np.indices((side, side)))))
    rows, columns = np.divmod(rng.permutation(count), side)
    return rows + 1, columns + 1, (root @ rng.standard_normal((side, side)) @ root.T)[rows, columns]


def _check(*rules: tuple[str, object, bool, str]) -> None:
    for name, value, valid, rule in rules:
        if not valid:
            raise ValueError(f"{name} must be {rule}, not {value}.")


def trials(
    n_lines: int = 300,
    n_markers: int = 1000,
    n_environments: int = 8,
    *,
    tested: float = 0.5,
    heritability: float = 0.5,
    correlation: ArrayLike | None = None,
    reaction: float = 0.0,
    spatial: float = 0.0,
    random_seed: int | np.random.Generator | None = None,
) -> Trials:
    """Simulate a polygenic trait in many environments, each of which tests some of the lines.

    The records have the columns `environment`, `row`, `column` and `y`. Each environment has its
    own mean and variance.

    Parameters
    ----------
    n_lines, n_markers, n_environments : int, default 300, 1000 and 8
        The genotypes are those of `population`.
    tested : float, default 0.5
        The share of the lines that each environment tests, chosen at random.
    heritability : float, default 0.5
        In each environment, apart from the spatial trend.
    correlation : number or matrix, optional
        The genetic one between environments. By default it comes from two random factors.
    reaction : float, default 0
        The share of the genetic variance that is a reaction to the `covariates`, heat and rain.
    spatial : float, default 0
        The variance of a trend over each field, against that of the records without it.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> ba.simulate.trials(100, 200, 6, random_seed=1)
    <Trials: <Genotypes: 100 individuals x 200 markers on 5 chromosomes>, 300 records>
    """
    count = round(tested * n_lines)
    _check(
        ("n_environments", n_environments, n_environments >= 2, "at least 2"),
        ("tested", tested, 2 <= count <= n_lines, "a share of 2 lines or more"),
        ("heritability", heritability, 0 <= heritability <= 1, "between 0 and 1"),
        ("reaction", reaction, 0 <= reaction <= 1, "between 0 and 1"),
        ("spatial", spatial, spatial >= 0, "zero or more"),
    )
    rng = np.random.default_rng(random_seed)
    genotypes = population(n_lines, n_markers, n_markers, random_seed=rng).genotypes
    digits = len(str(n_environments))
    labels = pd.Index([f"E{k + 1:0{digits}}" for k in range(n_environments)], name="environment")
    covariates = pd.DataFrame(rng.standard_normal((n_environments, 2)), labels, ["heat", "rain"])
    root = np.linalg.cholesky(_correlations(correlation, n_environments, rng))
    values = math.sqrt(1.0 - reaction) * _polygenic(genotypes, n_environments, rng) @ root.T
    values += math.sqrt(reaction / 2.0) * _polygenic(genotypes, 2, rng) @ covariates.to_numpy().T
    sds = rng.uniform(0.7, 1.4, n_environments)
    values *= math.sqrt(heritability) * sds
    parts = []
    for label, genetic, sd in zip(labels, values.T, sds, strict=True):
        lines = np.sort(rng.choice(n_lines, count, replace=False))
        rows, columns, trend = _field(count, rng)
        noise = math.sqrt(1.0 - heritability) * rng.standard_normal(count)
        y = rng.normal(10.0, 2.0) + genetic[lines] + sd * (noise + math.sqrt(spatial) * trend)
        table = {"environment": label, "row": rows, "column": columns, "y": y}
        parts.append(pd.DataFrame(table, genotypes.ids[lines]))
    truth = pd.DataFrame(values, genotypes.ids, labels)
    return Trials(genotypes, pd.concat(parts), truth, covariates)


def growth(
    n_individuals: int = 300,
    n_markers: int = 1000,
    n_times: int = 10,
    *,
    heritability: float = 0.4,
    random_seed: int | np.random.Generator | None = None,
) -> Trials:
    """Simulate a polygenic trait that is recorded at the times 1, 2, 3 and so on.

    The records have the columns `time` and `y`. The genetic and the permanent curves are quadratic,
    and spread out as the mean grows. The residuals grow too.

    Parameters
    ----------
    n_individuals, n_markers, n_times : int, default 300, 1000 and 10
        The genotypes are those of `population`.
    heritability : float, default 0.4
        At every time. The permanent curves and the residuals share the rest equally.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> ba.simulate.growth(100, 200, random_seed=1)
    <Trials: <Genotypes: 100 individuals x 200 markers on 5 chromosomes>, 1,000 records>
    """
    _check(
        ("n_times", n_times, n_times >= 3, "at least 3"),
        ("heritability", heritability, 0 <= heritability <= 1, "between 0 and 1"),
    )
    rng = np.random.default_rng(random_seed)
    genotypes = population(n_individuals, n_markers, n_markers, random_seed=rng).genotypes
    times = np.arange(1.0, n_times + 1.0)
    basis = legendre(times, 1.0, n_times, 2)
    shapes = np.array([[1.0, 0.4, 0.0], [0.0, 0.4, 0.1], [0.0, 0.0, 0.2]]) @ basis.T
    genetic = math.sqrt(heritability) * _polygenic(genotypes, 3, rng) @ shapes
    permanent = rng.standard_normal((n_individuals, 3)) @ shapes
    noise = np.linalg.norm(shapes, axis=0) * rng.standard_normal(genetic.shape)
    mean = basis @ [10.0, 6.0, -1.0]
    y = mean + genetic + math.sqrt(0.5 * (1.0 - heritability)) * (permanent + noise)
    records = {"time": np.tile(times, n_individuals), "y": y.ravel()}
    truth = pd.DataFrame(genetic, genotypes.ids, pd.Index(times, name="time"))
    return Trials(genotypes, pd.DataFrame(records, genotypes.ids.repeat(n_times)), truth)
