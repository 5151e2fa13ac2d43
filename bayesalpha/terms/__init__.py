"""The pieces of a linear predictor, for `regression` and for `terms=` in any factory."""

from bayesalpha.terms.alphabet.bayes_r import BayesR
from bayesalpha.terms.alphabet.horseshoe import Horseshoe
from bayesalpha.terms.alphabet.laplace import Lasso
from bayesalpha.terms.alphabet.markers import Markers
from bayesalpha.terms.alphabet.normal import BayesA, Ridge
from bayesalpha.terms.alphabet.spike_slab import BayesB, BayesC, BayesCpi
from bayesalpha.terms.custom import Custom
from bayesalpha.terms.mixed.epistasis import Epistasis
from bayesalpha.terms.mixed.kernel import Kernel
from bayesalpha.terms.mixed.pedigree import Pedigree
from bayesalpha.terms.mixed.random_effects import Random
from bayesalpha.terms.mixed.spatial import Spatial
from bayesalpha.terms.mixed.specific_combining import SpecificCombining
from bayesalpha.terms.relatives.single_step import SingleStep

__all__ = [
    "BayesA",
    "BayesB",
    "BayesC",
    "BayesCpi",
    "BayesR",
    "Custom",
    "Epistasis",
    "Horseshoe",
    "Kernel",
    "Lasso",
    "Markers",
    "Pedigree",
    "Random",
    "Ridge",
    "SingleStep",
    "Spatial",
    "SpecificCombining",
]
