"""Where draws are kept, within a budget of memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesalpha.data.memory import require_memory
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sums import accumulate
from bayesalpha.pymc_internals.versions import Fit, group, set_group
from bayesalpha.sampling.convergence import is_small, scalars
from bayesalpha.sampling.evaluation import WATCHED
from bayesalpha.sampling.kept import ALL_DRAWS, MOMENTS, whole_run
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.stored import descriptions_of

PLEIOTROPY = "{}_in_several"  # Of a mixture's indicators: whether a marker affects several traits.


def _dims(model: pm.Model, name: str, ndim: int) -> tuple[str, ...]:
    given = model.named_vars_to_dims.get(name) or (None,) * ndim
    return tuple(dim or f"{name}_dim_{k}" for k, dim in enumerate(given))


class Store:
    """The draws of all chains. Of the `long` variables, one draw in `spacing` is kept.

    The spacing is a power of two, so that a longer run keeps some of what a shorter one did. If
    they may be thinned, the long variables also have running moments: means, and sums of squares.
    """

    def __init__(
        self,
        model: pm.Model,
        examples: Mapping[str, Any],
        stats: Sequence[Mapping[str, Any]],
        shape: tuple[int, int],
        budget: float,
        least_spacing: int | None,
    ) -> None:
        self.chains, self.draws = shape
        self._model = model
        self.dims = {name: _dims(model, name, np.ndim(value)) for name, value in examples.items()}
        terms = descriptions_of(model)
        self.long = [
            name
            for name, example in examples.items()
            if not is_small(name, self.dims[name], example.size, terms)
        ]
        self._examples = {name: np.array(example) for name, example in examples.items()}
        self._stat_types = stats
        self._budget = budget
        self._least_spacing = least_spacing
        self.spacing = self._spacing_for(self.draws, least_spacing or 1)
        sizes = {name: examples[name].size for name in self.long}
        blueprint = Blueprint.of(model.basic_RVs)
        indicators = blueprint.indicators if blueprint else []
        self._pleiotropic = [
            name for name in self.long if name in indicators and examples[name].ndim == 2
        ]
        sizes |= {PLEIOTROPY.format(name): len(examples[name]) for name in self._pleiotropic}
        sizes = sizes if self.spacing > 1 or least_spacing else {}
        needed = self.chains * (
            16 * sum(sizes.values())
            + sum(
                example.nbytes * self.rows(name, self.draws) for name, example in examples.items()
            )
        )
        require_memory(
            needed, "Keeping these draws", "Lower max_memory, or use fewer chains or draws."
        )
        self.arrays = {name: self._new_array(name) for name in examples}
        self.stats = [
            {
                key: np.zeros(shape, kind)
                for key, kind in dtypes.items()
                if np.dtype(kind).kind in "biuf"
            }
            for dtypes in stats
        ]
        self.moments = {name: np.zeros((self.chains, 2, size)) for name, size in sizes.items()}
        self.counts = [0] * self.chains

    def _spacing_for(self, draws: int, spacing: int) -> int:
        each = self.chains * sum(self._examples[name].nbytes for name in self.long)
        while spacing < draws and each * math.ceil(draws / spacing) > self._budget:
            spacing *= 2
        return spacing

    def _new_array(self, name: str) -> np.ndarray:
        example = self._examples[name]
        return np.zeros((self.chains, self.rows(name, self.draws), *example.shape), example.dtype)

    def emptied(self) -> "Store":
        """Return a store like this one, without its draws."""
        shape = self.chains, self.draws
        return Store(
            self._model, self._examples, self._stat_types, shape, self._budget, self._least_spacing
        )

    def grow(self, draws: int) -> None:
        """Make room for more draws. The store must have been given a `least_spacing`."""
        before = {name: self.spacing_of(name) for name in self.arrays}
        self.spacing = self._spacing_for(draws, self.spacing)
        self.draws = draws
        for name, spacing in before.items():
            kept = self.arrays[name][:, :: self.spacing_of(name) // spacing]
            self.arrays[name] = self._new_array(name)
            self.arrays[name][:, : kept.shape[1]] = kept
        self.stats = [
            {
                key: np.pad(array, [(0, 0), (0, draws - array.shape[1])])
                for key, array in step.items()
            }
            for step in self.stats
        ]

    def watched(self) -> dict[str, Floats]:
        """Return every scalar and sampled genetic value of a full store, as chains by draws."""
        small = {name: array for name, array in self.arrays.items() if name not in self.long}
        every = {"chain": np.arange(self.chains), "draw": np.arange(self.draws)}
        return dict(scalars(self._dataset(small, every), small))

    def spacing_of(self, name: str) -> int:
        """Return how many draws there are to each one that is kept."""
        return self.spacing if name in self.long else 1

    def rows(self, name: str, count: int) -> int:
        """Return how many of the first `count` draws are kept."""
        return -(-count // self.spacing_of(name))

    def record(
        self, chain: int, values: dict[str, Any], stats: Sequence[Mapping[str, Any]]
    ) -> None:
        """Add the next draw of a chain."""
        number = self.counts[chain]
        for name, array in self.arrays.items():
            if number % self.spacing_of(name) == 0:
                array[chain, self.rows(name, number)] = values[name]
        for arrays, step_stats in zip(self.stats, stats, strict=True):
            for key in arrays.keys() & step_stats.keys():
                arrays[key][chain, number] = step_stats[key]
        if self.moments:
            values |= {
                PLEIOTROPY.format(name): values[name].sum(axis=1) > 1 for name in self._pleiotropic
            }
        for name, moments in self.moments.items():
            accumulate(np.array(values[name], float).ravel(), number + 1, moments[chain])
        self.counts[chain] += 1

    def usable(self) -> tuple[list[int], int]:
        """Return the chains, and their common length, that give the most draws."""
        length = max(
            self.counts, key=lambda least: least * sum(count >= least for count in self.counts)
        )
        return [chain for chain, count in enumerate(self.counts) if count >= length], length

    def _dataset(self, arrays: Mapping[str, Any], leading: dict[str, Any]) -> xr.Dataset:
        found = xr.Dataset(
            {name: ((*leading, *self.dims[name]), array) for name, array in arrays.items()}, leading
        )
        labels = {dim: self._model.coords.get(dim) for dim in found.dims if dim not in leading}
        return found.assign_coords(
            {
                dim: np.arange(found.sizes[dim])
                if dim_labels is None
                else as_coordinate(dim_labels)
                for dim, dim_labels in labels.items()
            }
        )

    def _pooled(self, moments: Floats) -> Floats:
        """Return the means and the sds over all chains."""
        counts = np.array(self.counts)[:, None]
        means = (counts * moments[:, 0]).sum(axis=0) / counts.sum()
        squares = (moments[:, 1] + counts * (moments[:, 0] - means) ** 2).sum(axis=0)
        return np.array([means, np.sqrt(squares / counts.sum())])

    def fill(self, idata: Fit) -> None:
        """Give a fit its posterior, and if that is thinned, what every draw gave."""
        chains, length = self.usable()
        attributes = group(idata, "posterior").attrs
        chosen: Any = slice(None) if len(chains) == self.chains else chains
        arrays = {
            name: array[chosen, : self.rows(name, length)]
            for name, array in self.arrays.items()
            if name != WATCHED
        }
        every = {"chain": np.array(chains), "draw": np.arange(length)}
        kept = {
            name: array[:, :: self.spacing // self.spacing_of(name)]
            for name, array in arrays.items()
        }
        posterior = self._dataset(kept, every | {"draw": every["draw"][:: self.spacing]})
        set_group(idata, "posterior", posterior.assign_attrs(attributes))
        if self.spacing > 1:
            set_group(
                idata,
                ALL_DRAWS,
                self._dataset({k: v for k, v in arrays.items() if k not in self.long}, every),
            )
            self.dims |= {
                PLEIOTROPY.format(name): self.dims[name][:1] for name in self._pleiotropic
            }
            shapes = {
                name: [posterior.sizes[dim] for dim in self.dims[name]] for name in self.moments
            }
            pooled = {
                name: self._pooled(by_chain).reshape(2, *shapes[name])
                for name, by_chain in self.moments.items()
            }
            moments = self._dataset(pooled, {"statistic": ["mean", "sd"]})
            set_group(idata, MOMENTS, moments.assign_attrs(whole_run(chains, length, self.spacing)))


def as_coordinate(labels: Sequence[Any]) -> Any:
    """Return a model's labels as PyMC gives them to a fit."""
    if labels and isinstance(labels[0], tuple):
        return np.fromiter(labels, object, len(labels))
    return np.array(labels)
