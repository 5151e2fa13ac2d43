"""What genetic values vary along: the environments of a trial, or time."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesalpha.kernels.jit import Floats

ENVIRONMENT = "environment"


@dataclass(frozen=True, eq=False)
class Axis:
    """An individual has a value for each column: an environment, or a coefficient of a curve.

    A record's genetic value is those values times its row of the `basis`, which has one for every
    row of y. A term that does not vary adds its value times `constant` to the columns. A fit
    keeps the `description`.
    """

    dim: str
    labels: pd.Index
    basis: Floats
    constant: Floats
    group_dim: str
    group_labels: pd.Index
    description: dict[str, Any]

    @property
    def pair(self) -> tuple[str, str]:
        """The dimensions of a covariance between the columns."""
        return self.dim, f"other_{self.dim}"
