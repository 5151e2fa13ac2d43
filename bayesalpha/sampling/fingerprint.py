"""Telling whether a model is the one that a checkpoint was made of.

Its log density at one point covers the priors and the data, whatever the versions of the libraries.
Under the same versions a digest of the data also catches a change too small for that.
"""

import functools
import hashlib
import itertools
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from bayesalpha.distributions.genotype_product import designs_in
from bayesalpha.distributions.imputed_values import FACTOR_ARRAY
from bayesalpha.kernels.genotypes.matrix import tiles_of
from bayesalpha.kernels.genotypes.simd_loops import SHORTS, SINGLES
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.sampling.plan import blueprint_of
from bayesalpha.sampling.released_genotypes import released_arrays

_DOUBLE_PRECISION = 1e-9
_SIXTEEN_BITS = 2e-4
_MOST_RESPELLED = 8  # Dimensions. Each doubles the number of digests to try.


def probe_point(model: pm.Model) -> Point:
    """Return a point at which every prior and every genotype affects the density."""
    blueprint = blueprint_of(model)
    rng = np.random.default_rng(0)
    point = model.initial_point(0)
    spreads = blueprint.spreads() if blueprint else {}
    indicators = blueprint.indicators if blueprint else []
    for name, value in point.items():
        if value.dtype.kind == "f":
            point[name] = np.asarray(
                value + spreads.get(name, 0.3) * rng.standard_normal(value.shape)
            )
        elif name in indicators:
            point[name] = np.ones_like(value)
    return point


def densities(model: pm.Model, point: Point) -> dict[str, list[float]]:
    """Return a weighted sum of each variable's log densities, with the size of its terms."""
    factors = [*model.free_RVs, *model.observed_RVs, *model.potentials]
    function = pytensor.function(
        model.value_vars, model.logp(factors, sum=False), mode=INTERPRETED, on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        values = function(*(point[value.name] for value in model.value_vars))
    finite = [np.nan_to_num(np.ravel(terms), nan=0.0, posinf=0.0, neginf=0.0) for terms in values]
    return {
        factor.name: [
            float(terms @ (2.0 + np.sin(np.arange(len(terms))))),
            float(np.abs(terms).sum()),
        ]
        for factor, terms in zip(factors, finite, strict=True)
    }


def first_difference(
    saved: Mapping[str, list[float]],
    found: Mapping[str, list[float]],
    rough: Collection[str] = (),
    rounding: float = _DOUBLE_PRECISION,
) -> str | None:
    """Return the first variable whose densities differ by more than rounding.

    PyMC 5 computes the constants of a prior in float32, and PyMC 6 in float64. Between versions
    the priors are `rough`: the error grows with their parameters, to 6e-4 for Beta(9000, 1000).
    """
    for name in {**saved, **found}:
        if name not in saved or name not in found:
            return name
        total, size = saved[name]
        allowed = 0.02 + max(1e-6, rounding) * size if name in rough else rounding * size
        if abs(total - found[name][0]) > allowed:
            return name
    return None


def _digest(parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _labels_of(model: pm.Model) -> dict[str, list[str]]:
    return {dim: list(map(str, labels or ())) for dim, labels in model.coords.items()}


def labels_digest(model: pm.Model) -> str:
    """Return a digest of the IDs, the markers' names and all other labels."""
    return _digest(sorted(_labels_of(model).items()))


def has_labels(model: pm.Model, digest: str) -> bool:
    """Say whether a digest is of the model's labels. Release 871945a kept the ID "7.0" as such."""
    spellings = _respellings(_labels_of(model))
    return any(_digest(sorted(labels.items())) == digest for labels in spellings)


def _respellings(labels: dict[str, list[str]]) -> Iterator[dict[str, list[str]]]:
    """Yield the labels as they are, and with each set of dimensions in each older spelling."""
    yield labels
    decomposed = functools.partial(unicodedata.normalize, "NFD")
    for respell in (_as_pandas_writes, _as_r_writes, decomposed):
        others = {dim: list(map(respell, names)) for dim, names in labels.items()}
        dims = [dim for dim in labels if others[dim] != labels[dim]][:_MOST_RESPELLED]
        for count in range(1, len(dims) + 1):
            for chosen in itertools.combinations(dims, count):
                yield labels | {dim: others[dim] for dim in chosen}


def _as_pandas_writes(label: str) -> str:
    return f"{label}.0" if label.isdecimal() else label


def _as_r_writes(label: str) -> str:
    is_round = label.isdecimal() and label.endswith("00000")
    return (
        min(label, np.format_float_scientific(float(label), trim="-"), key=len)
        if is_round
        else label
    )


def _forms(design: Design) -> set[int]:
    return {tile.form for tile in tiles_of(design)}


def rounding_of(model: pm.Model, saved_dosage_bits: int | None) -> float:
    """Return how far densities may be from a run's. Release 871945a kept fractions in float32."""
    has_shorts = any(SHORTS in _forms(design) for design in designs_in(model.basic_RVs))
    return _SIXTEEN_BITS if has_shorts and saved_dosage_bits is None else _DOUBLE_PRECISION


def data_digest(model: pm.Model, as_released: bool = False) -> str:
    """Return a digest of the genotypes, the records and the known values.

    `as_released` gives that of release 871945a, which stored the genotypes in another form.
    """
    graphs = [*model.basic_RVs, *model.potentials]
    shared = [node for node in ancestors(graphs) if isinstance(node, SharedVariable)]
    arrays = [node.get_value(borrow=True) for node in shared if node.name != FACTOR_ARRAY]
    designs = designs_in(graphs)
    rounded = {id(design.data) for design in designs if _forms(design) & {SHORTS, SINGLES}}
    arrays = [array for array in arrays if id(array) not in rounded]
    if as_released:
        replaced = {id(array) for design in designs for array in design}
        arrays = [array for array in arrays if id(array) not in replaced]
        arrays += [array for design in designs for array in released_arrays(design)]
    # Numbers that were computed, such as eigenvectors, may round differently on another machine.
    exact = [
        array for array in arrays if isinstance(array, np.ndarray) and array.dtype.kind in "iu"
    ]
    exact += [model.rvs_to_values[rv].eval(mode=INTERPRETED) for rv in model.observed_RVs]
    hashes = {hashlib.sha256(np.ascontiguousarray(array)).hexdigest() for array in exact}
    return _digest(sorted(hashes))


@functools.cache
def source_digest() -> str:
    """Return a digest of the package, which tells apart two installs of one version number."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
