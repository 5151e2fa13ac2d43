"""The markers of a fit in some individuals, for their correlations with each other."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.markers import marker_term
from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.memory import require_memory
from bayesalpha.kernels.jit import Floats, Indices, Singles
from bayesalpha.pymc_internals.versions import Fit

MOST_INDIVIDUALS = 5000  # They give a correlation to about 0.01.
_MARKERS_AT_ONCE = 1024


class LinkedMarkers:
    """One marker term of a fit, joined to genotypes."""

    def __init__(self, idata: Fit, genotypes: Any, term: str | None) -> None:
        self.description = marker_term(idata, term)
        if self.description["kind"] != "markers":
            raise ValueError(f"The term {self.description['name']!r} is not of plain markers.")
        self.prediction = Prediction(idata, genotypes, only=self.description["name"])
        self._predictor = self.prediction.predictors.markers
        self.coding = self._predictor.coding

    @property
    def effects(self) -> Floats:
        """The draws of the effects, as draws by markers by traits."""
        return self.prediction.effects(self._predictor.effects)

    @property
    def places(self) -> pd.DataFrame | None:
        """The chromosome and the position of each marker, if the genotypes have a map."""
        table = self._predictor.genotypes.map
        return None if table is None else table.loc[self.coding.markers, ["chromosome", "position"]]

    def standardized(self, markers: Indices) -> Singles:
        """Return a row for each marker, such that the product of two is their correlation."""
        count = len(self.prediction.predictors.ids)
        individuals = np.linspace(0, count - 1, min(count, MOST_INDIVIDUALS)).round().astype(int)
        shape = len(markers), len(individuals)
        require_memory(
            4 * shape[0] * shape[1],
            f"Comparing {len(markers):,} markers",
            "Pass the genotypes of fewer individuals.",
        )
        rows = np.empty(shape, np.float32)
        for start in range(0, len(markers), _MARKERS_AT_ONCE):
            some = slice(start, start + _MARKERS_AT_ONCE)
            ((_, _, x),) = self._predictor.among(individuals, markers[some])
            x = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0.0)
            lengths = np.linalg.norm(x, axis=0)
            rows[some] = (x / np.where(lengths > 0.0, lengths, 1.0)).T
        return rows
