"""Products of two markers' centred dosages, which are the covariates of epistasis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.calls import blocks
from bayesalpha.data.coding import Coding, centred, learn_coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_labels, logger, name_some
from bayesalpha.data.memory import require_memory
from bayesalpha.data.storage import view
from bayesalpha.kernels.jit import Floats, Indices


def _labels(markers: pd.Index, pairs: Indices) -> list[str]:
    return [f"{first} x {second}" for first, second in markers.to_numpy()[pairs]]


def find_pairs(given: Any, genotypes: Genotypes) -> Indices:
    """Return the columns of each pair of markers that the user named."""
    names = np.array(given if hasattr(given, "shape") else list(given), object)
    if names.ndim != 2 or names.shape[1] != 2 or not len(names):
        raise ValueError("pairs must list pairs of markers, such as [('m1', 'm7'), ('m2', 'm9')].")
    labels = as_labels(names.ravel(), "pairs", "marker")
    pairs = genotypes.markers.get_indexer(labels).reshape(-1, 2)
    if (pairs < 0).any():
        absent = labels[pairs.ravel() < 0].unique()
        raise ValueError(f"pairs: the genotypes lack these markers: {name_some(absent)}.")
    repeated = pd.DataFrame(np.sort(pairs)).duplicated().to_numpy()
    if (wrong := repeated | (pairs[:, 0] == pairs[:, 1])).any():
        raise ValueError(
            "pairs must join two different markers, and each pair only once, but has "
            f"{name_some(_labels(genotypes.markers, pairs[wrong]))}."
        )
    return pairs


def learn_parents(genotypes: Genotypes, pairs: Indices, rows: Indices) -> tuple[Coding, Indices]:
    """Return the coding of the markers that are in pairs, and each pair's places in it."""
    columns = np.unique(pairs)
    alleles = None if genotypes.alleles is None else genotypes.alleles.iloc[columns]
    calls = view(genotypes._calls, columns)
    labels = genotypes.ids, genotypes.markers[columns]
    parents = Genotypes._from_calls(calls, *labels, alleles=alleles, span=genotypes._span)
    coding = learn_coding(parents, rows, standardize=False)
    coding = replace(
        coding,
        columns=columns[coding.columns],
        n_columns=genotypes.shape[1],
        has_names=genotypes._has_names,
    )
    places = pd.Index(coding.columns).get_indexer(pairs.ravel()).reshape(-1, 2)
    if (lost := (places < 0).any(axis=1)).all():
        raise ValueError("pairs: every pair has a marker that does not vary among the records.")
    if lost.any():
        names = name_some(_labels(genotypes.markers, pairs[lost]))
        logger.warning("Set aside %d pairs that have a constant marker: %s.", lost.sum(), names)
    return coding, places[~lost]


def products(genotypes: Genotypes, parents: Coding, places: Indices) -> Genotypes:
    """Return a column for each pair. A missing call takes its mean, so its products are zero."""
    count = genotypes.shape[0]
    needed = 4.0 * count * (len(places) + 2 * len(parents.markers))
    require_memory(needed, f"The products of {len(places):,} pairs", "Use fewer pairs.")
    x = centred(genotypes, np.arange(count), parents).T
    calls = np.empty((len(places), count), np.float32)
    for block in blocks(*calls.shape):
        calls[block] = x[places[block, 0]] * x[places[block, 1]]
    ids = genotypes.ids if genotypes._has_ids else None
    return Genotypes._from_calls(calls, ids, _labels(parents.markers, places))


def kernel_of_all_pairs(genotypes: Genotypes) -> Floats:
    """Return ZZ', where Z has the product of every two markers, without ever making Z.

    (XX')^2, element by element, sums over all ordered pairs. Each marker with itself is taken off.
    """
    rows = np.arange(genotypes.shape[0])
    coding = learn_coding(genotypes, rows, standardize=False)
    if len(coding.markers) < 2:
        raise ValueError("genotypes: epistasis needs at least two markers that vary.")
    additive, with_itself = np.zeros((2, len(rows), len(rows)))
    for block in blocks(len(coding.markers), len(rows)):
        x = centred(genotypes, rows, coding.reordered(block))
        additive += x @ x.T
        x **= 2
        with_itself += x @ x.T
    additive **= 2
    additive -= with_itself
    return 0.5 * additive
