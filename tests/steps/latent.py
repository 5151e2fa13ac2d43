"""The cases with scores, censoring, heavy tails or groups of residuals, and wrong formulas."""

from tests.support.cases import PAPER, cases_of
from tests.support.latent_problems import LATENT_PROBLEMS

case = cases_of(LATENT_PROBLEMS)
CASES = dict(
    [
        case("latent ordinal", draws=6000),
        case("latent ordinal, apart", apart=True, draws=6000, long=True),
        case("latent ordinal, in parts", sweep_parts=2, draws=6000),
        case("latent ordinal, paper", PAPER, long=True),
        case("latent ordinal, nuts", nuts=["last_threshold"], draws=6000, long=True),
        case("latent binary", draws=6000),
        case("latent binary, single site", {"sampler": "single_site"}, long=True),
        case("latent binary mixture", long=True),
        case("latent binary mixture, in parts", sweep_parts=2, long=True),
        case("latent censored", long=True),
        case("latent censored groups", draws=6000),
        case("latent groups", long=True),
        case("latent student", draws=6000),
        case("latent student, apart", apart=True, draws=6000, long=True),
        case("latent student groups", long=True),
        case("latent traits", draws=4000),
        case("latent traits, single site", {"sampler": "single_site"}, draws=6000, long=True),
    ]
)

KERNELS = "kernels.likelihoods"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "latent ordinal, apart, no Jacobian of the gaps": (
        "Thresholds", f"{KERNELS}.thresholds", "total += x[a] + share", "total += share"),
    "latent ordinal, apart, no Hastings ratio": (
        "Thresholds", f"{KERNELS}.thresholds", "log_ratio += _log_proposal(there",
        "log_ratio += _log_proposal(here, old, new, correlation)  # "),
    "latent ordinal, in parts, each with the genotypes of the first": (
        "FusedSteps", "kernels.alphabet.latent_loop", "used[markers], first, rng",
        "used[markers], 0 * first, rng"),
    "latent binary, a stretch without the rate of the scale's prior": (
        "Thresholds", f"{KERNELS}.stretch", "cost[4] -= rate * variance",
        "cost[4] -= 0.3 * rate * variance"),
    "latent ordinal, a stretch with too large a Jacobian of the fixed effects": (
        "FusedSteps", f"{KERNELS}.stretch", "cost[0] += 1.0", "cost[0] += 5.0"),
    "latent censored, liabilities that are too close to their bound": (
        "FusedSteps", f"{KERNELS}.intervals", "return sign * x",
        "return sign * max(0.3 * x, near)"),
    "latent groups, a split that keeps too little of the residual": (
        "CollapsedRidge", f"{KERNELS}.dispersion", "= share * residuals[i]",
        "= 0.5 * share * residuals[i]"),
    "latent student, apart, weights without the record's degree of freedom": (
        "LatentResponse", f"{KERNELS}.dispersion", "standard_gamma(0.5 * (df + 1.0))",
        "standard_gamma(0.5 * df)"),
    "latent student, the density of df without its root": (
        "FusedSteps", f"{KERNELS}.dispersion", " - 0.5 * math.log(df)", " - 0.4 * math.log(df)"),
    "latent traits, the marginal sd for the conditional one": (
        "TraitLiabilities", "step_methods.likelihoods.traits", "precision[trait, trait] ** -0.5",
        "1.5 * precision[trait, trait] ** -0.5"),
    "latent traits, a covariance that is not standardised": (
        "UnitCovariance", f"{KERNELS}.unit_covariance",
        "log_inverse_wishart(standardised(factor, is_score),", "log_inverse_wishart(factor,"),
}  # fmt: skip
