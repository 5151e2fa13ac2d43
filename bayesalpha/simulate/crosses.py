"""Experimental crosses with a trait that changes over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data import x_chromosome
from bayesalpha.data.covariances import check_covariance
from bayesalpha.data.crosses import GENOTYPES, Cross, contrasts
from bayesalpha.kernels.dynamic.curves import legendre
from bayesalpha.kernels.dynamic.genotype_probabilities import frequencies, transitions
from bayesalpha.kernels.jit import Floats, Indices

Locus = tuple[Any, float]


@dataclass(frozen=True, repr=False)
class SimulatedCross:
    """A simulated cross.

    Attributes
    ----------
    cross : Cross
    phenotypes, genetic_values : DataFrame
        Individuals by times. The genetic values are the sums of the QTL effects.
    """

    cross: Cross
    phenotypes: pd.DataFrame
    genetic_values: pd.DataFrame

    def __repr__(self) -> str:
        return f"<SimulatedCross: {self.cross!r}, {self.phenotypes.shape[1]} times>"


def _chromosome(positions: Floats, size: int, kind: str, rng: np.random.Generator) -> Indices:
    """Return genotypes as individuals by loci, for positions in any order."""
    order = np.argsort(positions, kind="stable")
    start = frequencies(kind)
    genotypes = np.empty((size, len(order)), np.int64)
    state = genotypes[:, order[0]] = rng.choice(len(start), size, p=start)
    for j, step in zip(order[1:], transitions(np.diff(positions[order]), kind), strict=True):
        state = genotypes[:, j] = (rng.random((size, 1)) > step.cumsum(axis=1)[state, :-1]).sum(
            axis=1
        )
    return genotypes


def _groups(size: int, kind: str, rng: np.random.Generator) -> Indices:
    """Return each individual's sex, and an F2 female's direction, as `x_chromosome` has them."""
    if kind not in x_chromosome.PAIRS:
        raise ValueError("x_length and sex_effect need a backcross or an F2.")
    return rng.choice(3, size, p=[0.25, 0.25, 0.5] if kind == "f2" else [0.5, 0.0, 0.5])


def cross(
    n_individuals: int = 200,
    kind: str = "bc",
    *,
    chromosome_lengths: Sequence[float] = (100.0, 100.0),
    x_length: float | None = None,
    marker_spacing: float = 10.0,
    times: Sequence[float] = (0, 1, 2, 3, 4, 5),
    mean: Sequence[float] = (10.0, 5.0, -1.0),
    sex_effect: Sequence[float] | None = None,
    additive: Mapping[Locus, Sequence[float]] | None = None,
    dominance: Mapping[Locus, Sequence[float]] | None = None,
    epistasis: Mapping[tuple[Locus, Locus], Sequence[float]] | None = None,
    individual_covariance: Any = None,
    residual_variance: float = 1.0,
    random_seed: int | np.random.Generator | None = None,
) -> SimulatedCross:
    """Simulate a cross under the model of `dynamic_qtl`. Curves are Legendre coefficients.

    Parameters
    ----------
    n_individuals : int, default 200
    kind : {"bc", "dh", "ril", "f2"}, default "bc"
    chromosome_lengths, marker_spacing : float, default (100, 100) and 10
        In centimorgans. Chromosomes are numbered from 1.
    x_length : float, optional
        That of a chromosome "X", in a backcross or an F2. Half of the individuals are then males,
        on average, and half of an F2 come from each direction. The cross knows both.
    times : sequence, default 0 to 5
    mean : sequence, default (10, 5, -1)
        The population's curve. Every other curve has as many coefficients.
    sex_effect : sequence, optional
        What males add to that curve.
    additive, dominance : mapping, optional
        From (chromosome, position) to a curve. Only the autosomes of an F2 have dominance.
    epistasis : mapping, optional
        From a pair of such loci to their additive by additive curve.
    individual_covariance : matrix, default the identity
    residual_variance : float, default 1
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> ba.simulate.cross(100, "f2", additive={(1, 35): [1, 0.5, 0]}, random_seed=1).cross
    <Cross (f2): 100 individuals x 22 markers on 2 chromosomes>
    """
    if kind not in GENOTYPES or (dominance and kind != "f2"):
        raise ValueError(f"kind must be one of {', '.join(GENOTYPES)}, and f2 for dominance.")
    rng = np.random.default_rng(random_seed)
    size = len(mean)
    covariance = (
        np.eye(size) if individual_covariance is None else np.array(individual_covariance, float)
    )
    check_covariance(covariance, "individual_covariance")
    effects: list[tuple[Any, int, Any]] = [
        ((locus,), 0, curve) for locus, curve in (additive or {}).items()
    ]
    effects += [((locus,), 1, curve) for locus, curve in (dominance or {}).items()]
    effects += [(pair, 0, curve) for pair, curve in (epistasis or {}).items()]
    lengths: dict[Any, float] = dict(enumerate(chromosome_lengths, start=1))
    groups = None
    if x_length is not None or sex_effect is not None:
        groups = _groups(n_individuals, kind, rng)
    if x_length is not None:
        lengths["X"] = x_length
    if (
        any(name == "X" for name, _ in dominance or ())
        or len(mean if sex_effect is None else sex_effect) != size
    ):
        raise ValueError(f"The X has no dominance, and sex_effect needs {size} coefficients.")
    for loci, _, curve in effects:
        if len(curve) != size or not all(0 <= at <= lengths.get(name, -1) for name, at in loci):
            raise ValueError(
                f"The effect at {loci} must be on the genome, with {size} coefficients."
            )

    calls = []
    places = []
    at_qtl = dict[Locus, Any]()
    for name, length in lengths.items():
        markers = np.arange(0.0, length + 1e-9, marker_spacing)
        qtl_places = sorted({at for loci, _, _ in effects for other, at in loci if other == name})
        recombines_as = "bc" if name == "X" else kind
        genotypes = _chromosome(np.append(markers, qtl_places), n_individuals, recombines_as, rng)
        codes = contrasts(recombines_as)[genotypes]
        if name == "X":
            genotypes = np.take_along_axis(x_chromosome.PAIRS[kind][groups], genotypes, axis=1)
        calls.append(genotypes[:, : len(markers)])
        places += [(f"c{name}m{k}", name, at) for k, at in enumerate(markers, start=1)]
        at_qtl |= {(name, at): codes[:, k] for k, at in enumerate(qtl_places, start=len(markers))}
    genetic = np.zeros((n_individuals, size))
    for loci, contrast, curve in effects:
        covariate = np.prod([at_qtl[locus][:, contrast] for locus in loci], axis=0)
        genetic += np.outer(covariate, curve)

    when = np.array(times, float)
    basis = legendre(when, when.min(), when.max(), size - 1).T
    ids = pd.Index([f"id{k + 1}" for k in range(n_individuals)], name="id")
    y = (genetic + rng.multivariate_normal(mean, covariance, n_individuals)) @ basis
    sexes: dict[str, Any] = {}
    if groups is not None:
        sexes["sex"] = np.where(groups == x_chromosome.MALE, "male", "female")
        y += np.outer(
            groups == x_chromosome.MALE, 0.0 if sex_effect is None else np.dot(sex_effect, basis)
        )
        if kind == "f2":
            sexes["direction"] = (groups == x_chromosome.REVERSE_FEMALE).astype(int)
    phenotypes = pd.DataFrame(
        y + rng.normal(0.0, residual_variance**0.5, y.shape), ids, list(times)
    )
    table = pd.DataFrame(places, columns=["marker", "chromosome", "position"]).set_index("marker")
    genotypes_table = pd.DataFrame(np.hstack(calls), ids, table.index)
    made = Cross(
        genotypes_table,
        table,
        kind,
        codes=range(len(GENOTYPES[kind])),
        phenotypes=phenotypes,
        **sexes,
    )
    return SimulatedCross(made, phenotypes, pd.DataFrame(genetic @ basis, ids, list(times)))
