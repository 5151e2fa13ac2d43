"""Named ticks that never overlap, at any size or zoom of the figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator

from bayesalpha.kernels.jit import Floats

_SPACE = 0.4  # Between two labels, in sizes of their font.


class _Spaced(Locator):
    """Each time that the axis is drawn, it chooses the places whose names have room."""

    def __init__(self, places: Floats, names: Sequence[str], importance: Floats) -> None:
        self._places = places
        self._names = names
        self._order = np.argsort(-importance, kind="stable")

    def __call__(self) -> Any:
        axis: Any = self.axis
        along = int(axis.axis_name == "y")
        label = axis.majorTicks[0].label1
        low, high = sorted(axis.get_view_interval())
        points = np.zeros((len(self._places), 2))
        points[:, along] = self._places
        centres = axis.axes.transData.transform(points)[:, along] * 72.0 / axis.figure.dpi
        taken: dict[int, float] = {}
        for k in self._order[((low <= self._places) & (self._places <= high))[self._order]]:
            reach = 0.5 * self._extent(self._names[k], label, along)
            if all(abs(centres[k] - centres[j]) >= reach + other for j, other in taken.items()):
                taken[k] = reach
        return self._places[sorted(taken)]

    @staticmethod
    def _extent(name: str, label: Any, along: int) -> float:
        """Return the points that a name takes along the axis, with some space."""
        font = label.get_fontproperties()
        angle = np.radians(label.get_rotation() + 90.0 * along)
        width = text_to_path.get_text_width_height_descent(name, font, ismath=False)[0]
        height = font.get_size_in_points()
        return abs(width * np.cos(angle)) + abs(height * np.sin(angle)) + _SPACE * height


def name_places(axis: Any, places: Floats, names: Sequence[str], importance: Floats) -> None:
    """Label as many places as there is room for, the most important first."""
    axis.set_major_locator(_Spaced(places, names, importance))
    axis.set_major_formatter(lambda place, _: names[np.abs(places - place).argmin()])
