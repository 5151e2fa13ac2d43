"""The Bayesian alphabet for genomic prediction and QTL mapping, as PyMC models."""

from bayesalpha import datasets, likelihoods, plots, simulate, terms
from bayesalpha.analysis.blup import blup
from bayesalpha.analysis.comparison.cross_validation import cross_validate
from bayesalpha.analysis.comparison.differences import paired_differences
from bayesalpha.analysis.comparison.forward import forward_validate
from bayesalpha.analysis.comparison.loo import compute_log_likelihood, loo
from bayesalpha.analysis.credible_sets import credible_sets
from bayesalpha.analysis.enrichment import enrichment
from bayesalpha.analysis.imputation import impute
from bayesalpha.analysis.inequality import gini, lorenz
from bayesalpha.analysis.markers import marker_table
from bayesalpha.analysis.merit import merit
from bayesalpha.analysis.mode import posterior_mode
from bayesalpha.analysis.predict import predict
from bayesalpha.analysis.probabilities import predict_probabilities
from bayesalpha.analysis.qtl_curves import (
    effect_curves,
    fixed_curves,
    heritability_curve,
    predict_curves,
)
from bayesalpha.analysis.qtl_tables import (
    epistasis_profile,
    epistasis_table,
    qtl_profile,
    qtl_table,
)
from bayesalpha.analysis.scan import marker_scan
from bayesalpha.analysis.selection import selection
from bayesalpha.analysis.stability import stability
from bayesalpha.analysis.summary import summary
from bayesalpha.analysis.windows import windows
from bayesalpha.data.crosses import Cross
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.parentage import check_pedigree
from bayesalpha.distributions.inverse_wishart import InverseWishart
from bayesalpha.distributions.multivariate_laplace import MultivariateLaplace
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.io.crosses import read_cross
from bayesalpha.io.genotypes import read_genotypes
from bayesalpha.io.kinship import read_kinship
from bayesalpha.io.maps import read_map
from bayesalpha.io.pedigrees import read_pedigree
from bayesalpha.io.phenotypes import read_phenotypes
from bayesalpha.models.alphabet import bayes_a, bayes_b, bayes_c, bayes_cpi, horseshoe, lasso, ridge
from bayesalpha.models.bayes_r import bayes_r
from bayesalpha.models.curves import random_regression
from bayesalpha.models.dynamic import dynamic_qtl
from bayesalpha.models.gblup import gblup
from bayesalpha.models.hierarchy import hierarchical, lande_thompson
from bayesalpha.models.multitrait import (
    multitrait_bayes_b,
    multitrait_bayes_cpi,
    multitrait_lasso,
    multitrait_ridge,
)
from bayesalpha.models.regression import regression
from bayesalpha.models.trials import multi_environment
from bayesalpha.sampling.convergence import ConvergenceWarning
from bayesalpha.sampling.files import load, save
from bayesalpha.sampling.plan import steps
from bayesalpha.sampling.sample import sample
from bayesalpha.sampling.traits import fit_traits
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "Cross",
    "EffectPrior",
    "Genotypes",
    "InverseWishart",
    "MultivariateLaplace",
    "ScaledInvChiSquared",
    "bayes_a",
    "bayes_b",
    "bayes_c",
    "bayes_cpi",
    "bayes_r",
    "blup",
    "check_pedigree",
    "compute_log_likelihood",
    "credible_sets",
    "cross_validate",
    "datasets",
    "dynamic_qtl",
    "effect_curves",
    "enrichment",
    "epistasis_profile",
    "epistasis_table",
    "fit_traits",
    "fixed_curves",
    "forward_validate",
    "gblup",
    "gini",
    "heritability_curve",
    "hierarchical",
    "horseshoe",
    "impute",
    "lande_thompson",
    "lasso",
    "likelihoods",
    "load",
    "loo",
    "lorenz",
    "marker_scan",
    "marker_table",
    "merit",
    "multi_environment",
    "multitrait_bayes_b",
    "multitrait_bayes_cpi",
    "multitrait_lasso",
    "multitrait_ridge",
    "paired_differences",
    "plots",
    "posterior_mode",
    "predict",
    "predict_curves",
    "predict_probabilities",
    "qtl_profile",
    "qtl_table",
    "random_regression",
    "read_cross",
    "read_genotypes",
    "read_kinship",
    "read_map",
    "read_pedigree",
    "read_phenotypes",
    "regression",
    "ridge",
    "sample",
    "save",
    "selection",
    "simulate",
    "stability",
    "steps",
    "summary",
    "terms",
    "windows",
]
