"""The cases with random effects, pedigrees, chromosomes or families, and wrong formulas."""

from tests.support.cases import PAPER, cases_of
from tests.support.mixed_problems import MIXED_PROBLEMS

case = cases_of(MIXED_PROBLEMS)
CASES = dict(
    [
        case("mixed", draws=6000),
        case("mixed, paper", PAPER, long=True),
        case("mixed, single site", {"sampler": "single_site"}, long=True),
        case("mixed, nuts", nuts=["pedigree_effects", "fixed_effects"], draws=6000, long=True),
        case("design", draws=6000),
        case("design, apart", apart=True, draws=6000, long=True),
        case("heavy tails", draws=6000, long=True),
        case("heavy tails, paper", PAPER, long=True),
        case("ar1 with heavy tails", draws=8000, long=True),
        case("kernels", draws=6000, long=True),
        case("mixed traits", draws=2500),
        case("mixed traits, paper", PAPER, long=True),
        case("chromosomes", draws=8000, long=True),
        case("ar1", long=True),
        case("ar1, paper", PAPER, draws=30000, long=True),
        case("ar1, nuts", nuts=["rho", "marker_variance"], draws=6000, long=True),
        case("gaussian", draws=8000, long=True),
        case("ar1 each", draws=8000, long=True),
        case("ar1 each, paper", PAPER, draws=30000, long=True),
        case("gaussian each", draws=8000, long=True),
        case("toeplitz", draws=8000, long=True),
        case("families", draws=6000),
        case("families, paper", PAPER, draws=30000, long=True),
        case("family variances", draws=6000, long=True),
        case("family variances, paper", PAPER, long=True),
        case("unstructured", draws=6000, long=True),
        case("lande", draws=6000, long=True),
        case("lande each", draws=6000, long=True),
    ]
)

GIBBS, MOVES = "step_methods.hierarchy.gibbs", "step_methods.hierarchy.joint_moves"
STRUCTURES = "step_methods.hierarchy.structures"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "families, paper, (55) without the deviations, as printed": (
        "Location", "step_methods.normal.fixed_effects", "chain.residuals(point)",
        "chain.residuals(point, without=chain.terms[2])"),
    "mixed, imitations without their prior": (
        "Location", "step_methods.normal.fixed_effects", "self._standard, standard) @",
        "self._standard, 0 * standard) @"),
    "mixed traits, paper, no weights": (
        "Location", "step_methods.normal.fixed_effects", "by_row(chain.weights, scores)", "scores"),
    "families, paper, (57) shrinks the sum, as printed": (
        "BlockedEffects", "kernels.conjugate", "rotated[k] * math.sqrt(weights[k]) / lhs",
        "rotated[k] * weights[k] ** 1.5 / lhs"),
    "design, the joint draw with too much of the priors' pull": (
        "FusedSteps", "kernels.normal.design_loop", "+ inner(direction, gaps",
        "+ 1.8 * inner(direction, gaps"),
    "design, a factor's variance counts too many levels": (
        "FusedSteps", "kernels.normal.design_loop", "len(effects), dfs[0]",
        "len(effects) + 2, dfs[0]"),
    "heavy tails, the latent weights taken for variances": (
        "JointSweep", "step_methods.core.chain_state", "by_row(self._given_weights, latent)",
        "by_row(self._given_weights, 1 / latent)"),
    "mixed, paper, unrelated parents": (
        "PedigreeSweep", "kernels.normal.pedigree", "pull -= entries[k] *",
        "pull -= 0.5 * entries[k] *"),
    "ar1, paper, no pull from later markers": (
        "DeviationSweep", "kernels.hierarchy.segment_sweep", "range(1, min(reach, len(new) - j))",
        "range(0)"),
    "ar1, paper, chromosome effects without their prior": (
        "ChromosomeEffects", GIBBS, "term.centre_precision(", "0.5 * term.centre_precision("),
    "families, paper, (65) counts one family, as printed": (
        "DeviationVariances", GIBBS, "standard.shape[1] * term", "term"),
    "families, paper, one df too many for K": (
        "ChromosomeSpread", GIBBS, "[centres.shape[1]]", "[centres.shape[1] + 1]"),
    "ar1, paper, the shifted proposal, as printed": (
        "Correlation", GIBBS, "rng.standard_t(5)", "rng.standard_t(5) - 0.5 * current[which]"),
    "ar1 each, paper, the determinant of no chromosome": (
        "ChromosomeCorrelations", GIBBS, "totals(determinants - 0.5", "totals(-0.5"),
    "family variances, paper, one df for a family": (
        "FamilyVariance", STRUCTURES, "len(squares), len(deviations))", "len(squares), 1)"),
    "family variances, rescale without the prior": (
        "FamilyRescale", STRUCTURES, "self._prior.log_density, variances[f]",
        "lambda _: 0.0, variances[f]"),
    "unstructured, the df of the markers for those of the families": (
        "DeviationMatrix", STRUCTURES, "deviations.shape[1]", "deviations.size"),
    "ar1, shift without the prior's pull": (
        "ChromosomeShift", MOVES, " - precision @ old[:, f]", ""),
    "ar1, rescale without the prior": (
        "ChromosomeRescale", MOVES, "self._prior.log_density, variances[c]",
        "lambda _: 0.0, variances[c]"),
    "ar1, half the Jacobian of Fisher's z": (
        "Recolour", GIBBS, "math.log(jacobian)", "0.5 * math.log(jacobian)"),
}  # fmt: skip
