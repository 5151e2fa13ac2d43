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
    "relatives, single site, the relatives' records pull no marker": (
        "PseudoRecords", KERNELS, "sums[:count] + to_genotyped", "sums[:count] - to_genotyped"),
    "relatives, single site, no further noise": (
        "PseudoRecords", STEPS, "pull + np.sqrt(working.multiple) * noise", "pull"),
    "relatives, single site, residuals that ignore the new markers": (
        "ImputationResiduals", STEPS, "(before - genotyped.part.of_individuals(point))",
        "(-3 * before + 3 * genotyped.part.of_individuals(point))"),
    "relatives heavy tails, records that are not topped up": (
        "ImputationResiduals", STATE, "np.sqrt(further) *", "0.0 *"),
    "relatives free, polygenic values left out of their records": (
        "PolygenicValues", STEPS, "records, self._slot.get(point))",
        "records, -self._slot.get(point))"),
    "relatives mixture, a tie that is not heard": (
        "Tied", STEPS, "self._followers.log_density(proposed) - before", "0.0"),
    "relatives, single site, a rescaling that leaves the residuals": (
        "Rescale", STATE, "            point = state.put_rescaled(point, factor)",
        "            point = state.put_rescaled(point, factor if state.design else 1.0)"),
    "relatives maternal, parts that are not correlated": (
        "CorrelatedEffects", CORRELATED, "between.ravel(), self._prior",
        "np.diag(between.diagonal()).ravel(), self._prior"),
    "relatives slopes, half of the invariant measure": (
        "CorrelatedRescale", CORRELATED, "log_ratio -= size * np", "log_ratio += size * np"),
}  # fmt: skip
