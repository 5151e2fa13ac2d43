"""GBLUP from genotypes: ridge regression, scaled so that its variance is that of G."""

import math
from dataclasses import replace

import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.matrix import scaled
from bayesalpha.terms.alphabet.normal import Ridge
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.effect_sampler import EffectSampler
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance
from bayesalpha.terms.core.sampler import BuiltTerm


class Genomic(Ridge):
    """Genetic values with the covariance kernel_variance * G, where G = XX' / sum(var(x_j))."""

    _also_takes = ("kernel",)

    def _names(self, name: str) -> Names:
        special = {
            f"marker_{word}": f"kernel_{word}" for word in ("variance", "covariance", "correlation")
        }
        return replace(super()._names(name), special=special)

    def _declare(
        self, context: Context, design: EffectDesign
    ) -> tuple[TensorVariable, EffectSampler]:
        assert design.matrix is not None
        names = context.names
        factor = 1.0 / math.sqrt(design.total_variance)
        matrix = scaled(design.matrix, factor)
        inner = replace(names, special={**names.special, "marker_effects": "scaled_effects"})
        effects, sampler = super()._declare(
            replace(context, names=inner), EffectDesign(matrix, design.incidence, 1.0)
        )
        dims = sampler.effects.dims
        return pm.Deterministic(names("marker_effects"), factor * effects, dims=dims), sampler

    def _build(self, context: Context) -> BuiltTerm:
        built = super()._build(context)
        assert isinstance(built.covariance, CommonMarkerCovariance)
        built.covariance.unit = 1.0 / built.covariance.design.total_variance
        built.description["variance_unit"] = built.covariance.unit
        return built
