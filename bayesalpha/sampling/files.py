"""Fits on disk: netCDF files with a group for each of the fit's, which ArviZ also opens."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from bayesalpha.io.decoding import FilePath
from bayesalpha.pymc_internals.versions import Fit, groups_of, new_fit
from bayesalpha.sampling.kept import MOMENTS, run_of
from bayesalpha.sampling.seals import is_intact, seal

FORMAT_VERSION = 2
_VERSION_KEY = "bayesalpha_format"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file to write, which replaces `path` only once it is whole and on the disk."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def check_version(found: Any, supported: int, path: Path) -> None:
    """Refuse what a later release wrote."""
    if not isinstance(found, int | np.integer) or found > supported:
        raise ValueError(
            f"{path} has format {found}, and this release of bayesalpha reads up to {supported}. "
            "It is from a newer release: upgrade bayesalpha to open it."
        )


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a group with attributes that netCDF can hold."""

    def plain(value: Any) -> Any:
        array = np.asarray(value, object if isinstance(value, dict) else None)
        return value if array.size and array.ndim < 2 and array.dtype.kind in "iufU" else str(value)

    dataset = dataset.drop_vars(
        [name for name in ("warning",) if name in dataset and dataset[name].dtype == object]
    )
    return (
        dataset.drop_encoding()
        .drop_attrs(deep=False)
        .assign_attrs({k: plain(v) for k, v in dataset.attrs.items()})
    )


def save(idata: Fit, path: FilePath) -> None:
    """Write a fit to a netCDF file, which `load` and `az.from_netcdf` open.

    A file of that name is replaced only when the new one is whole. Nothing in it is pickled.

    Parameters
    ----------
    idata : fit
    path : str or path

    Examples
    --------
    >>> ba.save(idata, "fit.nc")  # doctest: +SKIP
    """
    if isinstance(idata, str | os.PathLike):
        raise TypeError("save takes the fit first, and then the path.")
    if not hasattr(idata, "posterior"):
        raise TypeError(f"idata must be a whole fit with a posterior, not {type(idata).__name__}.")
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot save to {path}: it must be a file in a folder that exists.")
    groups = {name: _storable(dataset) for name, dataset in groups_of(idata).items()}
    needed = sum(dataset.nbytes for dataset in groups.values())
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise OSError(
            f"Cannot save to {path}: the fit takes {needed / 1e6:,.0f} MB, and the disk has "
            f"{free / 1e6:,.0f} MB free."
        )
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={_VERSION_KEY: FORMAT_VERSION}), **groups})
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
        seal(temporary)


def _read_groups(file: BinaryIO) -> tuple[Any, dict[str, xr.Dataset]]:
    """Return the version of a file's format and, unless that is too new, its groups."""
    if not is_intact(file):
        raise ValueError("its checksum does not match its content.")
    file.seek(0)
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with xr.open_datatree(file, engine="h5netcdf", **options) as tree:
        version = tree.attrs.get(_VERSION_KEY, FORMAT_VERSION)
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            return version, {}
        return version, {name: node.to_dataset().load() for name, node in tree.children.items()}


def load(path: FilePath) -> Fit:
    """Read a fit that `save` wrote. The file is closed again, and loading it never runs code.

    A file whose content no longer matches its checksum is refused.

    Parameters
    ----------
    path : str or path

    Examples
    --------
    >>> ba.predict(ba.load("fit.nc"), candidates)  # doctest: +SKIP
    """
    path = Path(path).expanduser()
    with path.open("rb") as file:
        try:
            version, groups = _read_groups(file)
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"{path} is not a saved fit, or is damaged or cut short: {error}"
            ) from None
    check_version(version, FORMAT_VERSION, path)
    if "posterior" not in groups:
        raise ValueError(f"{path} is not a saved fit: it has no posterior.")
    if MOMENTS in groups:  # Format 1 does not say which draws they describe.
        groups[MOMENTS].attrs = run_of(new_fit(**groups)) | groups[MOMENTS].attrs
    return new_fit(**groups)
