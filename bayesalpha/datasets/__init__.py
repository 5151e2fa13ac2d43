"""Public data sets, downloaded from their authors' repositories on first use."""

from bayesalpha.datasets.loaders import (
    Dataset,
    load_mice,
    load_pine,
    load_roots,
    load_salmon,
    load_tpod,
    load_usnam,
    load_wheat,
)

__all__ = [
    "Dataset",
    "load_mice",
    "load_pine",
    "load_roots",
    "load_salmon",
    "load_tpod",
    "load_usnam",
    "load_wheat",
]
