"""The cases of BayesR, annotations, BayesS, the horseshoe and the swaps, and wrong formulas."""

from tests.support.cases import PAPER, cases_of
from tests.support.class_problems import CLASS_PROBLEMS

case = cases_of(CLASS_PROBLEMS)
CASES = dict(
    [
        case("bayes_r", draws=10000),
        case("bayes_r, apart", apart=True, draws=10000, long=True),
        case("bayes_r, paper", PAPER, draws=10000),
        case("bayes_r, nuts", nuts=["slab_effects"], draws=6000, long=True),
        case("annotated", draws=6000),
        case("annotated, paper", PAPER, draws=10000, long=True),
        case("annotated cpi", draws=10000, long=True),
        case("annotated cpi, nuts", nuts=["pi"], draws=6000, long=True),
        case("annotated c", draws=10000, long=True),
        case("bayes_s", draws=10000, long=True),
        case("bayes_s, paper", PAPER, draws=10000, long=True),
        case("bayes_s, nuts", nuts=["slab_effects"], draws=6000, long=True),
        case("known exponent", long=True),
        case("twins", swaps=True, draws=24000),
        case("unlike twins", swaps=True, draws=10000, long=True),
        case("trait twins", swaps=True, draws=10000, long=True),
        case("local scales", swaps=True, draws=10000),
        case("local scales, apart", apart=True, long=True),
        case("local scales, paper", PAPER, long=True),
    ]
)

MIXTURE = "kernels.alphabet.mixture"
ANNOTATIONS = "step_methods.alphabet.annotations"
EXPONENT = "step_methods.alphabet.heterozygosity"
SWAPS = "step_methods.alphabet.swaps"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "bayes_r, apart, gaps that overlap": (
        "JointSweep", MIXTURE, "upper[j] - (k > 0) * lower[j]", "upper[j]"),
    "bayes_r, apart, no evidence of the middle classes": (
        "JointSweep", MIXTURE, "range(1, len(mixture.factors) - 1)", "range(0)"),
    "bayes_r, a joint move that cannot be undone": (
        "FusedSteps", "kernels.alphabet.fused_loop", "factor = expected_variance(",
        "factor = 2.0 * expected_variance("),
    "bayes_r, paper, the variance without its factor": (
        "PlainBayesR", "kernels.paper.bayes_r", "gamma[k] * var_alpha[j]",
        "(k > 0) * var_alpha[j]"),
    "annotated, paper, a beta without its normal": (
        "Rungs", ANNOTATIONS, "outcomes[:, -1] -= 1.0", "pass"),
    "annotated cpi, no Hastings ratio": (
        "Rungs", "kernels.alphabet.ladder", "log_ratio += there.log_proposal",
        "there.log_proposal"),
    "annotated c, no prior of the slopes in the joint move": (
        "JointSweep", ANNOTATIONS, "new), float(log_ratio)", "new), 0.0"),
    "bayes_s, paper, the sign of the exponent": (
        "Exponent", EXPONENT, "np.exp(-move * logs)", "np.exp(move * logs)"),
    "bayes_s, a move of the exponent that cannot be undone": (
        "JointSweep", EXPONENT, "put(point, old + distance)", "put(point, -2.9)"),
    "twins, no Hastings ratio": (
        "Swap", SWAPS, "math.log(len(copies) / len(self._copies.of(k)[0]))", "0.0"),
    "unlike twins, no ratio of the priors": (
        "Swap", SWAPS, "if self._markers_differ:", "if False:"),
    "trait twins, no squares in the likelihood": (
        "Swap", SWAPS, "slopes - 0.5 * inner", "slopes - 0.0 * inner"),
    "local scales, paper, no half": (
        "LocalScales", "kernels.alphabet.hyperparameters", "rate + 0.5 * slab[j]",
        "rate + slab[j]"),
}  # fmt: skip
