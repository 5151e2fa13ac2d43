"""Tiny problems with several classes, with markers that have priors of their own, or with twins."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import bayesalpha as ba
from tests.support.problems import (
    BETA,
    GAMMA,
    NOISE,
    SLAB,
    Problem,
    Twin,
    columns,
    squared_half_cauchy,
)
from tests.support.trait_problems import ALL, TraitProblem

SLOPE = Twin(pm.Normal.dist(0.3, 0.9), stats.norm(0.3, 0.9))
EXPONENT = Twin(pm.Normal.dist(-0.5, 1.5), stats.norm(-0.5, 1.5))
BOUNDED_EXPONENT = Twin(pm.Uniform.dist(-3, 2), stats.uniform(-3, 5))
ANNOTATIONS = pd.DataFrame({"score": [2.0, -1.0, 0.5], "coding": [0, 1, 1]})

# One marker is rare, so the exponent of heterozygosity matters.
UNLIKE = np.array(
    [[0, 2, 1, 0, 2, 1, 0, 2, 1, 1], [0, 0, 0, 0, 0, 0, 1, 0, 0, 0], [2, 2, 1, 2, 0, 2, 2, 1, 2, 2]]
).T
# The second is a near copy of the others, one of which counts the other allele.
CHAIN = np.array(
    [[0, 2, 1, 0, 2, 1, 0, 2, 0, 0], [0, 2, 1, 0, 2, 0, 0, 2, 1, 1], [2, 0, 2, 2, 1, 2, 2, 0, 0, 1]]
).T


@dataclass(frozen=True, eq=False)
class ClassProblem(Problem):
    """`alphas` make it BayesR. `pi` can also be a list, with a value for each marker."""

    dosages: Any = None
    factors: tuple = (0.0, 1.0)
    alphas: tuple = ()
    annotations: tuple = ()
    exponent: Any = None
    generic_draws: int = 8000
    replicates: int = 3000

    n_quantiles = 16
    repeats = 4  # So that the joint move takes several lines.

    @cached_property
    def data(self):
        x = (self.dosages - self.dosages.mean(axis=0))[list(self.records)]
        y = 0.5 + 1.1 * x[:, 0] + 0.7 * np.random.default_rng(5).standard_normal(len(x))
        return pd.DataFrame(self.dosages), pd.Series(y, list(self.records)), x

    def build(self, **options):
        if self.alphas:
            options |= {"classes": self.factors, "class_probs": pm.Dirichlet.dist(self.alphas)}
        if self.annotations:
            options["annotations"] = ANNOTATIONS[list(self.annotations)]
            options["annotation_effects"] = SLOPE.dist
        if self.exponent is not None:
            options["heterozygosity_exponent"] = getattr(self.exponent, "dist", self.exponent)
        if isinstance(self.pi, list):
            options["pi"] = pd.Series(self.pi).iloc[::-1]
            return Problem.build(dataclasses.replace(self, pi=None), **options)
        return super().build(**options)

    def _hyper_statistics(self, values):
        found = super()._hyper_statistics(values)
        for name in ("class_probs", "annotation_effects", "heterozygosity_exponent"):
            if name in values:
                found |= columns(name, values[name]) | columns(f"{name} squared", values[name] ** 2)
        return found

    def _multiples(self, values):
        """Return what the exponent does to each marker's variance."""
        exponent = values.get("heterozygosity_exponent", self.exponent or 0.0)
        p = self.dosages.mean(axis=0) / 2
        return (p * (1 - p) / stats.gmean(p * (1 - p))) ** np.reshape(exponent, (-1, 1))

    def _chances(self, values):
        if isinstance(self.pi, list):
            return np.array([[self.pi, 1 - np.array(self.pi)]])
        if self.alphas:
            probs = values["class_probs"][..., None]
        else:
            probs = super()._chances(values)[..., :1]
        if not self.annotations:
            return probs * np.ones(self.n_markers)
        table = ANNOTATIONS - ANNOTATIONS.mean()
        table["score"] /= table["score"].std(ddof=0)
        slopes = values["annotation_effects"]
        slopes = slopes.reshape(len(slopes), len(self.annotations), -1)
        shifts = np.einsum("ja,nak->nkj", table[list(self.annotations)], slopes)
        at_least = probs[:, ::-1].cumsum(axis=1)[:, ::-1]
        climbs = special.ndtr(special.ndtri(at_least[:, 1:] / at_least[:, :-1]) + shifts)
        return -np.diff(climbs.cumprod(axis=1), axis=1, prepend=1.0, append=0.0)

    def _more_nodes(self, unit):
        values = {}
        if self.alphas:
            gammas = np.column_stack([stats.gamma.ppf(next(unit), a) for a in self.alphas])
            values["class_probs"] = gammas / gammas.sum(axis=1, keepdims=True)
        if count := len(self.annotations) * (len(self.factors) - 1):
            slopes = [SLOPE.frozen.ppf(next(unit)) for _ in range(count)]
            values["annotation_effects"] = np.column_stack(slopes)
        if isinstance(self.exponent, Twin):
            values["heterozygosity_exponent"] = self.exponent.frozen.ppf(next(unit))
        return values

    def joint_statistics(self, values, y):
        """Add how well the classes agree with their probabilities."""
        chances = self._chances(values)
        chosen = np.eye(len(self.factors))[self._classes(values)].swapaxes(1, 2)
        agreement = columns("agreement", ((chosen - chances) * chances).sum(axis=1))
        return super().joint_statistics(values, y) | agreement


@dataclass(frozen=True, eq=False)
class HorseshoeProblem(ClassProblem):
    """Its local scales are the roots of the mixing variances."""

    @staticmethod
    def _with_mixing(values):
        return values | {"mixing_variances": values["local_scales"] ** 2}

    def statistics(self, values):
        return super().statistics(self._with_mixing(values))

    def joint_statistics(self, values, y):
        return Problem.joint_statistics(self, self._with_mixing(values), y)


class TraitTwins(TraitProblem):
    """The second marker is nearly the first, and counts the other allele."""

    replicates = 6000

    @cached_property
    def data(self):
        dosages = CHAIN[: max(self.records) + 1, :2] * [1, -1] + [0, 2]
        x = (dosages - dosages.mean(axis=0))[list(self.records)]
        return pd.DataFrame(dosages), TraitProblem.data.func(self)[1] + 0.8 * x[:, :1], x


def bayes_r(**settings):
    return ClassProblem(ba.bayes_r, noise=NOISE, **settings)


THREE = {"factors": (0.0, 0.3, 4.0), "alphas": (1.5, 0.7, 2.0)}
CLASS_PROBLEMS = {
    "bayes_r": bayes_r(
        scale=GAMMA, dosages=UNLIKE, factors=(0.0, 0.1, 1.0, 5.0), alphas=(1.5, 1.0, 2.0, 0.8)
    ),
    "annotated": bayes_r(
        variance=SLAB, dosages=UNLIKE, annotations=("score",), exponent=EXPONENT, **THREE
    ),
    "annotated cpi": ClassProblem(
        ba.bayes_cpi, SLAB, pi=BETA, noise=NOISE, dosages=UNLIKE, annotations=("score", "coding")
    ),
    "annotated c": ClassProblem(
        ba.bayes_c, SLAB, pi=0.7, noise=NOISE, dosages=UNLIKE, annotations=("score",)
    ),
    "bayes_s": ClassProblem(
        ba.bayes_b, SLAB, pi=[0.7, 0.2, 0.5], noise=NOISE, dosages=UNLIKE, exponent=BOUNDED_EXPONENT
    ),
    "known exponent": ClassProblem(
        ba.bayes_b, scale=GAMMA, pi=BETA, noise=NOISE, dosages=UNLIKE, exponent=-1.5
    ),
    "twins": bayes_r(variance=SLAB, dosages=CHAIN, generic_draws=32000, replicates=16000, **THREE),
    "unlike twins": ClassProblem(
        ba.bayes_b,
        SLAB,
        pi=[0.9, 0.3, 0.6],
        noise=NOISE,
        dosages=CHAIN,
        exponent=-12.0,
        replicates=20000,
    ),
    "trait twins": TraitTwins(
        ba.multitrait_bayes_cpi, ALL, missing=True, records=(0, 1, 2, 3, 4, 5, 5, 1)
    ),
    "local scales": HorseshoeProblem(
        ba.horseshoe, scale=GAMMA, noise=NOISE, mixing=squared_half_cauchy(1.0), dosages=CHAIN
    ),
}
