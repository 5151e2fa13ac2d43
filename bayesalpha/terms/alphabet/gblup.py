"""GBLUP from genotypes: ridge regression, scaled so that its variance is that of G."""

import math
from dataclasses import replace
from typing import Any

import pymc as pm

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.terms.alphabet.letters import Ridge
from bayesalpha.terms.core.covariance import SharedMarkerCovariance
from bayesalpha.terms.core.term import BuiltTerm, Context, Names, TermSampler


class Genomic(Ridge):
    """Genetic values with the covariance kernel_variance * G, where G = XX' / sum(var(x_j))."""

    _also_takes = ("kernel",)

    def _names(self, name: str) -> Names:
        special = {
            f"marker_{word}": f"kernel_{word}" for word in ("variance", "covariance", "correlation")
        }
        return replace(super()._names(name), special=special)

    def _declare(self, context: Context, coded: EffectDesign) -> tuple[Any, TermSampler]:
        assert coded.matrix is not None
        names = context.names
        factor = 1.0 / math.sqrt(coded.total_variance)
        scaled = EffectDesign(
            coded.matrix._replace(factors=coded.matrix.factors * factor), coded.incidence, 1.0
        )
        inner = replace(names, special={**names.special, "marker_effects": "scaled_effects"})
        effects, block = super()._declare(replace(context, names=inner), scaled)
        dims = (names.dim, *context.records.dims[1:])
        return pm.Deterministic(names("marker_effects"), factor * effects, dims=dims), block

    def _build(self, context: Context) -> BuiltTerm:
        built = super()._build(context)
        assert isinstance(built.component, SharedMarkerCovariance)
        built.component.unit = 1.0 / built.component.coded.total_variance
        return built
