"""The fits and the graphs of PyMC 5 with ArviZ 0, and those of PyMC 6 with ArviZ 1."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import pymc as pm
import xarray as xr
from pytensor.graph.op import Op

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6

# What pm.sample returns: an xarray DataTree in 6 and an InferenceData in 5.
Fit = Any


def changed_in_pymc(what: str) -> RuntimeError:
    """Return the error for a PyMC that does not do what we assume."""
    return RuntimeError(
        f"PyMC {pm.__version__} has changed {what}. Install a version of PyMC that this release "
        "of bayesalpha supports."
    )


class DifferentiableOp(Op):
    """An Op that defines `pullback`, under the name that either PyTensor asks for."""

    if not PYMC_6:

        def L_op(self, inputs: Sequence[Any], outputs: Sequence[Any], grads: Sequence[Any]) -> Any:
            return self.pullback(inputs, outputs, grads)


def draw_with(sampler: Any, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """Return the next state of the generator and the draws of a `pt.random` function."""
    if PYMC_6:
        return sampler(*args, **kwargs, return_next_rng=True)
    return sampler(*args, **kwargs).owner.outputs


def new_fit(**groups: xr.Dataset) -> Fit:
    """Return a fit with these groups."""
    if PYMC_6:
        return xr.DataTree.from_dict(groups)
    import arviz as az

    return az.InferenceData(**groups)


def groups_of(idata: Fit) -> dict[str, xr.Dataset]:
    """Return all the groups of a fit."""
    names = idata.children if isinstance(idata, xr.DataTree) else idata.groups()
    return {name: group(idata, name) for name in names}


def set_group(idata: Fit, name: str, dataset: xr.Dataset) -> None:
    """Add a group to a fit, or replace it."""
    if isinstance(idata, xr.DataTree):
        idata[name] = dataset
    else:
        idata.extend(new_fit(**{name: dataset}), join="right")


def drop_group(idata: Fit, name: str) -> None:
    """Remove a group from a fit."""
    if isinstance(idata, xr.DataTree):
        del idata[name]
    else:
        delattr(idata, name)


def group(idata: Fit, name: str) -> Any:
    """Return one group of a fit as a Dataset, or None if it has no such group.

    Draws by themselves, as `az.extract` returns them, are a fit that has only a posterior.
    """
    if not hasattr(idata, "posterior"):
        if not {"chain", "draw"} & set(getattr(idata, "coords", ())):
            raise TypeError(
                "idata must be a fit with a posterior, as sample returns, not "
                f"{type(idata).__name__}."
            )
        idata = SimpleNamespace(posterior=idata)
    found: Any = getattr(idata, name, None)
    return found.to_dataset() if hasattr(found, "to_dataset") else found
