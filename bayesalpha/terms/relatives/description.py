"""What a fit keeps of a single-step term, so that it can predict the whole pedigree."""

from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.data.calls import blocks
from bayesalpha.data.lineages import Lineage
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance
from bayesalpha.terms.core.stored import store_parents
from bayesalpha.terms.relatives.sampler import SingleStepSampler


def _self_relationships(design: EffectDesign) -> Floats:
    """Return the diagonal of G."""
    spans = blocks(design.n_effects, design.incidence.size)
    squares = sum((design.columns(span.start, span.stop) ** 2).sum(axis=0) for span in spans)
    return np.asarray(squares) / design.total_variance


def _scales(
    sampler: SingleStepSampler, markers: CommonMarkerCovariance, genomic: str, share: float
) -> dict[str, tuple[str, float]]:
    """Return each variance as a multiple of a parameter that BLUP estimates, or else of itself."""
    scales = {}
    leader = None
    if markers.is_normal:
        total = sampler.markers.effects.design.total_variance
        leader = scales[genomic] = str(markers.scale), total
    for part, factor in ((sampler.residuals, 1.0), (sampler.polygenic, share / (1.0 - share))):
        if part is not None:
            name = part.variance_name
            leader = (leader[0], leader[1] * factor) if leader and part.is_tied else (name, 1.0)
            scales[name] = leader
    return scales


def describe(
    sampler: SingleStepSampler,
    everyone: Lineage,
    markers: CommonMarkerCovariance,
    genomic: str,
    share: float,
) -> dict[str, Any]:
    """Add the whole pedigree and the diagonal of G to the model, and return the description.

    `markers` is the covariance of the genotyped, whose values have the variance named `genomic`.
    `share` is the polygenic one.
    """
    model = pm.modelcontext(None)
    names = sampler.context.names
    residuals, polygenic = sampler.residuals, sampler.polygenic
    model.add_coord(whole := names("whole_pedigree_id"), everyone.ids)
    diagonal = _self_relationships(markers.design)
    own = names("single_step_id")
    padded = np.pad(diagonal, (0, len(model.coords[own]) - len(diagonal)))
    return {
        "parents": store_parents(names, everyone, whole),
        "groups": list(everyone.groups),
        "diagonal": pm.Data(names("relationship_diagonal"), everyone.diagonal, dims=whole).name,
        "genomic_diagonal": pm.Data(names("genomic_diagonal"), padded, dims=own).name,
        "n_genotyped": len(diagonal),
        "genomic_variance": genomic,
        "mendelian_variance": genomic if residuals is None else residuals.variance_name,
        "imputation": None if residuals is None else residuals.slab.name,
        "polygenic": None if polygenic is None else [polygenic.slab.name, polygenic.variance_name],
        "scales": _scales(sampler, markers, genomic, share),
    }
