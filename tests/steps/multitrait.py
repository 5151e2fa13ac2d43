"""The multi-trait cases, and a wrong formula for each step."""

from tests.support.cases import PAPER, cases_of
from tests.support.trait_problems import TRAIT_PROBLEMS

case = cases_of(TRAIT_PROBLEMS)
CASES = dict(
    [
        case("traits ridge", draws=4000),
        case("traits ridge, paper", PAPER, draws=10000),
        case("traits lasso", draws=10000),
        case("traits lasso, paper", PAPER),
        case("traits lasso, records", {"sampler": "records"}, draws=2000, long=True),
        case("traits lasso, joint", PAPER | {"sampler": "joint"}, draws=6000),
        case("traits lasso, by trait", PAPER | {"sampler": "by_trait"}, draws=6000),
        case("traits cpi", draws=10000),
        case("traits cpi, sampler I", {"sampler": "I"}, long=True),
        case("traits cpi, paper I", PAPER | {"sampler": "I"}),
        case("traits cpi, paper II", PAPER | {"sampler": "II"}),
        case("traits cpi, nuts", nuts=True, draws=3000, long=True),
        case("traits restricted", draws=10000, long=True),
        case("traits b", draws=10000),
        case("traits b, sampler I", {"sampler": "I"}, long=True),
        case("traits b, paper", PAPER, long=True),
    ]
)

LIKELIHOOD = "step_methods.likelihoods.normal"
SWEEPS = "step_methods.multitrait.sweeps"
BLOCKS = "kernels.paper.multitrait_lasso_blocks"
CONJUGATE = "step_methods.multitrait.hyperparameters"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "traits cpi, sampler I, prior odds as printed": (
        "CategorySweep", "kernels.multitrait.categories", "log_probs[one] - log_probs[zero]",
        "log_probs[zero] - log_probs[one]"),
    "traits cpi, paper I, prior odds as printed": (
        "PlainCategories", "kernels.paper.sampler_one", "Pi[zero] / (Pi[one] * H)",
        "Pi[one] / (Pi[zero] * H)"),
    "traits cpi, paper II, no determinant": (
        "PlainCategories", "kernels.paper.sampler_two", " - 0.5 * log_det(C)", ""),
    "traits lasso, paper, effects without v2": (
        "PlainTraitEffects", "kernels.paper.multitrait_lasso", "Sigma_inv / v2[j]", "Sigma_inv"),
    "traits lasso, joint, no R0 in X'X, as printed in (75)": (
        "JointEffects", BLOCKS, "np.kron(R0_inv, WW)", "np.kron(np.eye(2), WW)"),
    "traits lasso, by trait, no prior covariance with the other traits": (
        "EffectsByTrait", BLOCKS, " + Sigma_inv[t, s] * D_inv", ""),
    "traits cpi, no determinant": (
        "CategorySweep", "kernels.multitrait.categories", " * math.sqrt(inverse_determinant)", ""),
    "traits cpi, nuts, no half": (
        "CategorySweep", "kernels.multitrait.categories", "pull -= 0.5 * s", "pull -= s"),
    "traits cpi, no Jacobian of the covariance": (
        "CategorySweep", SWEEPS, "log_ratio += 0.5 * (np.log", "log_ratio -= 0.5 * (np.log"),
    "traits lasso, no evidence": (
        "CanonicalSweep", SWEEPS, "log_ratio += log_evidence", "log_ratio -= log_evidence"),
    "traits lasso, Haar measure upside down": (
        "TraitRescale", "kernels.multitrait.rescale", "- len(cells) / size", "+ len(cells) / size"),
    "traits lasso, records, no D in the covariance with g, as printed": (
        "BlockedTraits", "step_methods.multitrait.ridge", " * roots[:, None]", ""),
    "traits ridge, half the prior in the collapsed update": (
        "BlockedTraits", "kernels.normal.collapsed_variances", "return prior +",
        "return 0.5 * prior +"),
    "traits ridge, paper, means without their prior": (
        "TraitMeans", LIKELIHOOD, " + prior.precision * (prior.mean - old)", ""),
    "traits ridge, paper, T more residual df, as printed": (
        "ResidualCovariance", LIKELIHOOD, "[len(residuals)]", "[len(residuals) + 2]"),
    "traits ridge, paper, missing cells ignore the others": (
        "ResidualCovariance", "kernels.numerics.small_matrices", "rhs[a] -= noise_precision",
        "rhs[a] += noise_precision"),
    "traits lasso, paper, T more marker df, as printed": (
        "MarkerCovariance", CONJUGATE, "counts, prior.df,", "counts, prior.df + 2,"),
    "traits b, one locus df too many": (
        "MarkerCovariance", CONJUGATE, "counts, prior.df,", "counts, prior.df + 1,"),
    "traits cpi, paper I, one marker too many": (
        "CategoryProbs", "kernels.conjugate", "alphas[k] + counts[k]", "alphas[k] + counts[k] + 1"),
    "traits lasso, 1/8 as a scale": (
        "TraitMixing", CONJUGATE, "new = 8.0 * ", "new = 0.125 * "),
    "traits lasso, paper, ratio upside down": (
        "TraitMixing", "kernels.paper.multitrait_lasso", "(w - y)", "(y - w)"),
}  # fmt: skip
