"""The cases of the dynamic QTL model, and wrong formulas for each part of its step."""

from tests.support.cases import PAPER, cases_of
from tests.support.dynamic_problems import DYNAMIC_PROBLEMS

case = cases_of(DYNAMIC_PROBLEMS)
CASES = dict(
    [
        case("dynamic"),
        case("dynamic, paper", PAPER, long=True),
        case("dynamic f2"),
        case("dynamic f2, paper", PAPER),
        case("dynamic x"),
        case("dynamic x, paper", PAPER, draws=30000, long=True),
        case("dynamic x f2", long=True),
        case("dynamic x sampled", long=True),
        case("dynamic x sampled f2", enumerable=False, long=True),
        case("dynamic jeffreys", proper=False, long=True),
        case("dynamic sampled"),
        case("dynamic sampled f2", enumerable=False, long=True),
    ]
)

STEP, EFFECTS, POSITIONS = "DynamicSweep", "kernels.dynamic.effects", "kernels.dynamic.positions"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "dynamic, the sign of the indicator's ratio, as printed": (
        STEP, EFFECTS, "math.log(volume) + exponent", "math.log(volume) - exponent"),
    "dynamic, variances without their correction, as printed": (
        STEP, "kernels.dynamic.fused_loop", "if not corrected or ", "if True or "),
    "dynamic, positions without the evidence at the old one": (
        STEP, POSITIONS, "log_ratio -= log_bayes_factor", "log_bayes_factor"),
    "dynamic f2, paper, the ratio of a deletion as that of an addition": (
        STEP, EFFECTS, "(1 - 2 * gamma) * log_R", "log_R"),
    "dynamic x, fixed curves without their prior's pull": (
        STEP, "kernels.dynamic.mean_curves", "free.precision[cell, other] * gap", "0.0 * gap"),
    "dynamic x, the prior odds of an autosome on the X": (
        STEP, EFFECTS, "qtl.log_odds[first, second]", "qtl.log_odds[1, min(second, 1)]"),
    "dynamic sampled, genotypes without the phenotype": (
        STEP, POSITIONS, "total += change[k] * fit.scores[k, i]", "pass"),
    # In a backcross this term is the same for both genotypes.
    "dynamic sampled f2, genotypes without the half": (
        STEP, POSITIONS, "total -= 0.5 * change[k]", "total -= change[k]"),
}  # fmt: skip
