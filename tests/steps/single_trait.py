"""The single-trait cases, and a wrong formula for each step."""

from tests.support.cases import PAPER, cases_of
from tests.support.problems import PROBLEMS

case = cases_of(PROBLEMS)
CASES = dict(
    [
        case("ridge"),
        case("ridge, paper", PAPER),
        case("ridge, paper blocked", PAPER | {"sampler": "blocked"}),
        case("ridge, single site", {"sampler": "single_site"}),
        case("wide ridge"),
        case("bayes_a"),
        case("bayes_a, apart", apart=True),
        case("bayes_a, paper", PAPER),
        case("bayes_b"),
        case("bayes_b, paper", PAPER),
        case("bayes_b, paper local", PAPER | {"sampler": "mh_local"}, long=True),
        case("bayes_b, paper gibbs", PAPER | {"sampler": "gibbs"}, long=True),
        case("bayes_b, mh_prior", {"sampler": "mh_prior"}),
        case("bayes_b, mh_local", {"sampler": "mh_local"}),
        case("bayes_c"),
        case("bayes_cpi", draws=64000),
        case("bayes_cpi, apart", apart=True),
        case("bayes_cpi, paper", PAPER),
        case("bayes_cpi, nuts", nuts=True, draws=6000, long=True),
        case("lasso"),
        case("lasso, apart", apart=True, long=True),
        case("lasso, paper", PAPER, long=True),
        case("horseshoe", long=True),
        case("half-normal", draws=8000),
        case("ridge with any prior", draws=8000, long=True),
        case("not conjugate", draws=8000, long=True),
    ]
)


# The case, the step, and in which module what becomes what.
MUTANTS = {
    "ridge, paper, effect variance": (
        "PlainRidge", "kernels.paper.ridge", "sqrt(var_e / c) * z", "1.2 * sqrt(var_e / c) * z"),
    "bayes_a, paper, the variance without its effect": (
        "PlainBayesA", "kernels.paper.bayes_a", "alpha[j] ** 2 + nu", "nu"),
    "bayes_b, paper, the ratio of the likelihoods upside down": (
        "PlainBayesB", "kernels.paper.bayes_b", "log_ratio += log_f", "log_ratio -= log_f"),
    "bayes_cpi, paper, no determinant": (
        "PlainBayesC", "kernels.paper.bayes_cpi", "-0.5 * log(v) - r**2", "-r**2"),
    "horseshoe, effect variance": (
        "GibbsSweep", "kernels.alphabet.gibbs_sweep", "(score + normals[j])",
        "(score + 1.2 * normals[j])"),
    "bayes_cpi, apart, no determinant": (
        "JointSweep", "kernels.alphabet.mixture", "math.sqrt(inflation) * gap", "gap"),
    "bayes_cpi, apart, no Jacobian of pi": (
        "JointSweep", "kernels.alphabet.joint_proposals", "distance - len(new) * math.log(total)",
        "0.0"),
    "bayes_cpi, too few records counted": (
        "FusedSteps", "kernels.alphabet.fused_loop", "records.n_records", "records.n_records - 2"),
    "bayes_a, no prior of the scale in the joint moves": (
        "FusedSteps", "kernels.alphabet.loop_state", "(s.shape, s.rate)", "(s.shape, 0.0)"),
    "bayes_b, one locus df too many": (
        "FusedSteps", "kernels.alphabet.fused_loop",
        "draw_locus_variances(slab, used, mixing, s.df, s.scale,",
        "draw_locus_variances(slab, used, mixing, s.df + 1, s.scale * s.df / (s.df + 1),"),
    "bayes_a, apart, no evidence": (
        "JointSweep", "kernels.alphabet.mixture", "log_ratio += new_h[j] - old_h[j]", "pass"),
    "lasso, apart, Haar measure upside down": (
        "Rescale", "kernels.alphabet.joint_proposals", "c, math.log(abs(c))",
        "c, -math.log(abs(c))"),
    "bayes_cpi, nuts, no half": (
        "IndicatorSweep", "kernels.alphabet.gibbs_sweep", "0.5 * squares * effect**2",
        "squares * effect**2"),
    "bayes_b, mh_prior, one df too many": (
        "MetropolisSweep", "kernels.paper.bayes_b_proposals",
        "else nu * S2 / rng.chisquare(nu))", "else nu * S2 / rng.chisquare(nu + 1))"),
    "bayes_b, mh_local, no Hastings ratio, as printed": (
        "MetropolisSweep", "kernels.paper.bayes_b_proposals", "(to, nu, S2) - proposal",
        "(to, nu, S2)"),
    "ridge, paper blocked, no simulated errors": (
        "BlockedEffects", "kernels.normal.eigenbasis", "effects) - errors", "effects)"),
    "wide ridge, two df too many": (
        "CollapsedRidge", "kernels.normal.collapsed_variances", "(dfs[k] * logs[k]",
        "((dfs[k] + 2) * logs[k]"),
    "wide ridge, no simulated errors in float32": (
        "CollapsedRidge", "kernels.normal.eigenbasis", " - math.sqrt(noise) * errors[t, k])", ")"),
    "ridge with any prior, no Jacobian of the logarithms": (
        "CollapsedRidge", "step_methods.normal.ridge", " + math.log(value)", ""),
    "ridge, paper, intercept without its prior": (
        "Intercept", "kernels.conjugate", "precision + prior_precision\n", "precision\n"),
    "ridge, paper, one residual df too many": (
        "ResidualVariance", "step_methods.likelihoods.normal", "count = len(residuals)",
        "count = len(residuals) + 1"),
    "bayes_cpi, paper, df from all markers": (
        "MarkerVariance", "kernels.alphabet.hyperparameters", "count += used[j] != 0",
        "count += 1"),
    "bayes_a, apart, one locus df too many": (
        "MarkerVariance", "kernels.alphabet.hyperparameters", "/ mixing, used,",
        "/ mixing, used + 1,"),
    "lasso, paper, Laplace rate": (
        "MixingVariances", "kernels.alphabet.hyperparameters", "(2.0 / variance)",
        "(1.0 / variance)"),
    "bayes_a, paper, one scale df too many": (
        "MarkerScale", "kernels.conjugate", "0.5 * df * variances.size",
        "0.5 * (df * variances.size + 1)"),
    "bayes_cpi, paper, pi as the inclusion probability": (
        "Pi", "kernels.conjugate", "alphas[k] + counts[k]", "alphas[k] + counts[1 - k]"),
    "horseshoe, draws that are too large": (
        "UserGibbs", "step_methods.core.user_updates", "point, value.astype(",
        "point, (1.3 * value).astype("),
    "half-normal, wrong cached values": (
        "ConditionalNUTS", "step_methods.nuts", "name: cache(point)", "name: 0.5 * cache(point)"),
}  # fmt: skip
