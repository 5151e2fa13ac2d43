"""The cases of single-step models, maternal effects and correlated slopes, and wrong formulas."""

from tests.support.cases import PAPER, cases_of
from tests.support.relative_problems import RELATIVE_PROBLEMS

case = cases_of(RELATIVE_PROBLEMS)
CASES = dict(
    [
        case("relatives", draws=3000),
        case("relatives, single site", {"sampler": "single_site"}, draws=8000, long=True),
        case("relatives, paper", PAPER, long=True),
        case("relatives, nuts", nuts=["marker_variance", "marker_effects"], draws=6000, long=True),
        case("relatives polygenic", draws=6000, long=True),
        case("relatives base", draws=6000, long=True),
        case("relatives base, single site", {"sampler": "single_site"}, draws=8000, long=True),
        case("relatives free", draws=8000, long=True),
        case("relatives mixture", long=True),
        case("relatives loci", long=True),
        case("relatives traits", draws=6000, long=True),
        case("relatives traits, single site", {"sampler": "single_site"}, draws=6000, long=True),
        case("relatives heavy tails", draws=8000, long=True),
        case("relatives annotated", enumerable=False, long=True),
        case("relatives bayes_b", enumerable=False, swaps=True, long=True),
        case("relatives categories", enumerable=False, draws=8000, long=True),
        case("relatives scores", enumerable=False, long=True),
        case("relatives maternal", draws=8000, long=True),
        case("relatives slopes", draws=8000, long=True),
    ]
)

STEPS, STATE = "step_methods.relatives.single_step", "step_methods.relatives.state"
KERNELS, CORRELATED = "kernels.relatives.pseudo_records", "step_methods.relatives.correlated"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "relatives, single site, the relatives' records pull the markers the wrong way": (
        "PseudoRecords", KERNELS, "sums[:count] + to_genotyped",
        "sums[:count] - 2 * to_genotyped"),
    "relatives, single site, too much further noise": (
        "PseudoRecords", STEPS, "np.sqrt(working.multiple) * noise", "4 * noise"),
    "relatives, single site, residuals that ignore the new markers": (
        "ImputationResiduals", STEPS, "(before - genotyped.part.of_individuals(point))",
        "(-3 * before + 3 * genotyped.part.of_individuals(point))"),
    "relatives heavy tails, records topped up with the variance for the sd": (
        "ImputationResiduals", STATE, "np.sqrt(further) *", "further *"),
    "relatives free, polygenic values left out of their records": (
        "PolygenicValues", STEPS, "records, self._slot.get(point))",
        "records, -self._slot.get(point))"),
    "relatives mixture, a tie without its determinant": (
        "Tied", STEPS, "total += state.count * small_matrices.log_det(precision)", "pass"),
    "relatives, single site, a rescaling that takes the residuals the other way": (
        "Rescale", STATE, "            point = state.put_rescaled(point, factor)",
        "            point = state.put_rescaled(point, factor if state.design else 1 / factor)"),
    "relatives, effects that are simulated as if unrelated": (
        "CollapsedSingleStep", "step_methods.relatives.ridge",
        "apply(colour, design.recursion, normals)", "normals"),
    "relatives maternal, parts that are not correlated": (
        "CorrelatedEffects", CORRELATED, "between.ravel(), self._prior",
        "np.diag(between.diagonal()).ravel(), self._prior"),
    "relatives slopes, the invariant measure upside down": (
        "CorrelatedRescale", CORRELATED, "log_ratio -= size * np", "log_ratio += size * np"),
}  # fmt: skip
