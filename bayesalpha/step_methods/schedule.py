"""The steps of one model in their order, repeated between kept draws."""

import html
from collections.abc import Sequence
from typing import Any

import pymc as pm

from bayesalpha.kernels.numerics.threads import using_threads
from bayesalpha.pymc_internals.steps import Point, Stats, StepSequence
from bayesalpha.pymc_internals.transforms import natural_name
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update


def _row(method: Any) -> tuple[str, str]:
    names = [natural_name(value) for value in method.vars]
    if isinstance(method, Update):
        return ", ".join(names) or "(latent)", method.description
    return ", ".join(names), "NUTS" if isinstance(method, pm.NUTS) else type(method).__name__


class Schedule(StepSequence):
    """Runs its steps in order, `thin` times for each draw. It prints as a table."""

    def __init__(self, methods: Sequence[Any], thin: int, chain: ChainState | None = None) -> None:
        super().__init__(methods)
        self.thin = thin
        self.threads = 1  # That share a sweep.
        self.chain = chain
        self.products_by_label = chain.products if chain else {}
        self._closing = [step for step in self.methods if getattr(step, "is_once_per_draw", False)]
        self._in_rounds = [pair for pair in enumerate(self.methods) if pair[1] not in self._closing]
        for method in self.methods:
            if isinstance(method, Update):  # So that `step` also works outside pm.sample.
                method.start_chain(method.rng)

    def step(self, point: Point) -> tuple[Point, Stats]:
        with using_threads(self.threads):
            point, kept = self._rounds(point)
            for method in self._closing:
                point = method.repeat(point, 1)
        for stats in kept[:-1]:
            stats.pop("model_logp", None)
        return point, kept

    def _rounds(self, point: Point) -> tuple[Point, Stats]:
        kept: Stats = [{} for _ in self.methods]
        if len(self._in_rounds) == 1 and isinstance(only := self._in_rounds[0][1], Update):
            return only.repeat(point, self.thin), kept
        for _ in range(self.thin):
            for index, method in self._in_rounds:
                if isinstance(method, Update):
                    point = method.repeat(point, 1)
                    continue
                point, (stats,) = method.step(point)
                if not kept[index].get("diverging"):  # Thinning must not hide a divergence.
                    kept[index] = stats
        return point, kept

    def warm_up(self, point: Point) -> None:
        """Compile or load the kernels now, so that the workers do not each do it at once."""
        for method in self.methods:
            if isinstance(method, Update):
                method.stop_tuning()  # Until the next chain starts.
                method.repeat(point, 1)

    @property
    def _rows(self) -> list[tuple[str, str]]:
        return [
            _row(part) for method in self.methods for part in getattr(method, "parts", [method])
        ]

    @property
    def _footer(self) -> str:
        return f"{self.thin} sweep{'s' * (self.thin > 1)} per kept draw"

    def __repr__(self) -> str:
        rows = [("variable", "update"), *self._rows]
        width = max(len(names) for names, _ in rows)
        return "\n".join([*(f"{names:{width}}  {update}" for names, update in rows), self._footer])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            row = "".join(f"<{tag} style='text-align:left'>{html.escape(c)}</{tag}>" for c in cells)
            return f"<tr>{row}</tr>"

        body = "".join(line("td", row) for row in self._rows)
        return f"<table>{line('th', ('variable', 'update'))}{body}</table><p>{self._footer}</p>"
