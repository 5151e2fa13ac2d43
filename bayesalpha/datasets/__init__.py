"""Public data sets, downloaded from their authors' repositories on first use."""

from bayesalpha.datasets.loaders import (
    Dataset,
    load_mice,
    load_pine,
    load_pine_single_step,
    load_roots,
    load_salmon,
    load_tpod,
    load_usnam,
    load_wheat,
)
from bayesalpha.datasets.trials import (
    load_maize_drops,
    load_maize_g2f,
    load_rice_growth,
    load_rice_weather,
)

__all__ = [
    "Dataset",
    "load_maize_drops",
    "load_maize_g2f",
    "load_mice",
    "load_pine",
    "load_pine_single_step",
    "load_rice_growth",
    "load_rice_weather",
    "load_roots",
    "load_salmon",
    "load_tpod",
    "load_usnam",
    "load_wheat",
]
