"""Programs written against the released commit. They use only its public names.

The fixtures in `tests/formats` were saved from these very models, so a case must never change.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

RUN = {
    "tune": 4,
    "chains": 2,
    "cores": 1,
    "random_seed": 3,
    "progressbar": False,
    "compute_convergence_checks": False,
}
DRAWS = 8

_rng = np.random.RandomState(0)  # Unlike Generator, its numbers are the same in every NumPy.
_ids = pd.Index([f"i{k:02}" for k in range(60)])
_markers = pd.Index([f"m{k}" for k in range(12)])
_map = pd.DataFrame({"chromosome": np.arange(12) // 6, "position": np.arange(12) * 8.0}, _markers)
_dosages = pd.DataFrame(_rng.binomial(2, 0.4, (60, 12)), _ids, _markers)
_genetic = (_dosages - 0.8) @ _rng.normal(0.0, 0.4, 12)
_centred = _dosages - _dosages.mean()

EVERYONE = ba.Genotypes(_dosages.mask(_rng.random_sample((60, 12)) < 0.03), _map)
FRACTIONS = (0.9 * EVERYONE.to_pandas() + np.arange(60)[:, None] % 7 / 37).round(3)
TETRAPLOID = EVERYONE.to_pandas() + _dosages.to_numpy()[::-1]
KINSHIP = _centred @ _centred.T / 6 + 0.1 * np.eye(60)
FRAME = pd.DataFrame(
    {
        "loc": np.array(list("PQR"))[np.arange(60) % 3],
        "rep": np.array(list("AB"))[np.arange(60) // 3 % 2],
        "season": np.array(["dry", "wet"])[np.arange(60) // 6 % 2],
        "year": 2020 + np.arange(60) // 12 % 2,
        "cage": np.arange(60) % 7,
        "family": np.arange(60) % 4,
        "male": _rng.random_sample(60) < 0.5,
        "age": _rng.uniform(1.0, 3.0, 60).round(2),
        "plots": 1 + np.arange(60) % 2,
    },
    _ids,
)
Y = (_genetic + _rng.normal(size=60)).round(3)[:48]
TRAITS = Y.to_frame("a").assign(b=(_genetic + _rng.normal(size=60)).round(3)[4:])
PEDIGREE = pd.DataFrame({"sire": _ids[np.arange(50) % 5], "dam": _ids[5 + np.arange(50) % 4]})
PEDIGREE.index = _ids[10:]
CROSS = ba.Cross(_dosages, _map, "f2", step=8.0)
CURVES = pd.DataFrame(
    (np.outer(_genetic, [1.0, 1.5, 2.0, 2.5]) + _rng.normal(size=(60, 4))).round(3)[:30],
    _ids[:30],
    [1, 2, 3, 4],
)


class Case(NamedTuple):
    build: Any
    options: dict = {}  # noqa: RUF012
    candidates: Any = EVERYONE


def _ridge(formula):
    return Case(lambda: ba.ridge(EVERYONE, Y, formula=formula, data=FRAME))


def _terms():
    terms = [
        ba.terms.BayesC(EVERYONE, name="gene", pi=0.5),
        ba.terms.Kernel(KINSHIP),
        ba.terms.Pedigree(PEDIGREE),
        ba.terms.Random("cage"),
    ]
    return ba.ridge(EVERYONE, Y, dominance=True, terms=terms, data=FRAME)


def _custom():
    trend = ba.terms.Custom(lambda: pm.Normal("slope", 0, 1) * np.linspace(-1, 1, 48))
    return ba.regression(Y, terms=[ba.terms.BayesA(EVERYONE), trend])


def _traits_with_priors():
    return ba.multitrait_bayes_cpi(
        EVERYONE,
        TRAITS,
        category_probs=pm.Dirichlet.dist([2, 1, 1, 3]),
        residual_covariance=ba.InverseWishart(5, np.eye(2)),
        intercept=pm.Normal.dist(0, 10),
    )


_DESIGN = {"formula": "loc + age + (1|cage)", "data": FRAME, "weights": "plots"}
_THINNED = {"max_memory": 2.4e-6}
_FAMILIES = {"families": FRAME["family"]}

CASES = {
    "ridge": Case(lambda: ba.ridge(EVERYONE, Y)),
    "fractions": Case(lambda: ba.bayes_cpi(FRACTIONS, Y), candidates=FRACTIONS),
    "tetraploid": Case(lambda: ba.bayes_a(TETRAPLOID, Y), candidates=TETRAPLOID),
    "bayes_a": Case(lambda: ba.bayes_a(EVERYONE, Y, marker_scale=pm.Gamma.dist(2, 30))),
    "bayes_b": Case(lambda: ba.bayes_b(EVERYONE, Y, pi=0.5)),
    "bayes_c": Case(lambda: ba.bayes_c(EVERYONE, Y, pi=0.5, standardize=True)),
    "bayes_cpi": Case(lambda: ba.bayes_cpi(EVERYONE, Y)),
    "beta_prior": Case(lambda: ba.bayes_cpi(EVERYONE, Y, pi=pm.Beta.dist(2, 2))),
    "other_priors": Case(
        lambda: ba.bayes_c(
            EVERYONE,
            Y,
            pi=0.5,
            marker_variance=pm.InverseGamma.dist(3, 0.5),
            residual_variance=pm.HalfNormal.dist(2),
            intercept=pm.Normal.dist(0, 3),
        )
    ),
    "lasso": Case(lambda: ba.lasso(EVERYONE, Y)),
    "gblup": Case(lambda: ba.gblup(EVERYONE, Y)),
    "kinship": Case(lambda: ba.gblup(KINSHIP, Y), candidates=_ids),
    "hierarchical": Case(lambda: ba.hierarchical(EVERYONE, Y, correlation="ar1")),
    "families": Case(lambda: ba.hierarchical(EVERYONE, Y, **_FAMILIES)),
    "lande_thompson": Case(lambda: ba.lande_thompson(EVERYONE, Y, **_FAMILIES)),
    "multitrait_ridge": Case(lambda: ba.multitrait_ridge(EVERYONE, TRAITS, **_DESIGN)),
    "multitrait_bayes_b": Case(lambda: ba.multitrait_bayes_b(EVERYONE, TRAITS)),
    "multitrait_bayes_cpi": Case(lambda: ba.multitrait_bayes_cpi(EVERYONE, TRAITS)),
    "multitrait_priors": Case(_traits_with_priors),
    "multitrait_lasso": Case(lambda: ba.multitrait_lasso(EVERYONE, TRAITS)),
    "dynamic_qtl": Case(
        lambda: ba.dynamic_qtl(CROSS, CURVES, order=1, expected_qtl=1, max_qtl=3), candidates=CROSS
    ),
    "design": Case(lambda: ba.bayes_cpi(EVERYONE, Y, **_DESIGN)),
    "terms": Case(_terms),
    "custom": Case(_custom),
    "thinned": Case(lambda: ba.bayes_cpi(EVERYONE, Y, **_DESIGN), _THINNED),
    "thinned_traits": Case(lambda: ba.multitrait_bayes_cpi(EVERYONE, TRAITS), _THINNED),
    "interactions": _ridge("loc * rep + season:age + male + C(year)"),
    "nested": _ridge("loc / rep + T(season, 'wet') + (age|cage) + (1|family:year)"),
    "splines": _ridge("bs(age, df=4) + poly(cage, 2) + cr(family, df=2) + S(loc) + scale(year)"),
    "cut_formula": _ridge("loc + rep %in% loc + age"),
    "three_way": _ridge("loc:rep:season"),
    "negative_square": _ridge("I(-age**2) + male:age"),
}
# The released commit misread these formulas. Their fits stay as they were, but their models do not.
MISREAD = ("cut_formula", "three_way", "negative_square")


def results(name, idata):
    """Return the tables that a user would take from a fit."""
    candidates = CASES[name].candidates
    tables = {"summary": ba.summary(idata)[["mean", "sd", "lower", "upper"]]}
    if name == "dynamic_qtl":
        tables["curves"] = ba.predict_curves(idata, candidates, times=[1, 4])
        return tables | {"heritability": ba.heritability_curve(idata, times=[1, 4])}
    tables["genetic_values"] = ba.predict(idata, candidates)
    if name != "custom":
        tables["records"] = ba.predict(idata, candidates, data=FRAME)
    if name != "kinship":
        tables["markers"] = ba.marker_table(idata)
    return tables
