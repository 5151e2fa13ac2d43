"""The cases with trials, curves and fields, and wrong formulas."""

from tests.support.cases import cases_of
from tests.support.varying_problems import VARYING_PROBLEMS

case = cases_of(VARYING_PROBLEMS)
CASES = dict(
    [
        case("varying factor", draws=2000),
        case("varying factor, nuts", nuts=["specific_variance"], draws=3000, long=True),
        case("varying factors", draws=3000, long=True),
        case("varying compound", draws=3000, long=True),
        case("varying unstructured", draws=8000, long=True),
        case("varying deviations", draws=8000, long=True),
        case("varying deviations, single site", {"sampler": "single_site"}, draws=8000, long=True),
        case("varying curves", draws=3000),
        case("varying field", draws=6000, long=True),
        case("varying scores", draws=6000, enumerable=False, long=True),
    ]
)

KERNELS = "kernels.varying"

# The case, the step, and in which module what becomes what.
MUTANTS = {
    "varying factor, no Jacobian of a variance's logarithm": (
        "FactorSweep", f"{KERNELS}.factors", "df, scale) + move - 0.5", "df, scale) - 0.5"),
    "varying factor, the spare rows counted as records": (
        "FactorSweep", f"{KERNELS}.factors", "more = blocks.counts[e] - len(sizes)", "more = 0.0"),
    "varying factor, specific effects without their correction": (
        "FactorSweep", f"{KERNELS}.factors", "return effects + specific * to_coefficients",
        "return effects + 0.3 * specific * to_coefficients"),
    "varying factors, a rescaling with the wrong Jacobian": (
        "FactorSweep", f"{KERNELS}.factors", "float(len(loadings) - len(scores))",
        "float(len(loadings))"),
    "varying factors, a correlation of loadings without its determinant": (
        "FactorSweep", "step_methods.varying.factor_model", "log_det = count * (",
        "log_det = 0 * ("),
    "varying factors, overrelaxation with the whole noise": (
        "FactorSweep", f"{KERNELS}.factors", "normals = SPREAD * rng", "normals = rng"),
    "varying compound, a scale that forgets its scores": (
        "FactorSweep", "step_methods.varying.factors", "-count * move", "-0.5 * count * move"),
    "varying unstructured, the wrong power of a residual sd": (
        "UnstructuredSweep", f"{KERNELS}.unstructured", "1.0 - df - size", "1.0 - df"),
    "varying curves, fixed effects that forget the permanent ones": (
        "UnstructuredSweep", f"{KERNELS}.unstructured", "sums.fixed - half[:, :-1].T @ half",
        "sums.fixed"),
    "varying field, a determinant without the correlations": (
        "FieldTrend", "kernels.normal.field", "+ pairs @ np.log1p", "+ 0.0 * pairs @ np.log1p"),
    "varying field, no Jacobian of the variance": (
        "FieldTrend", "step_methods.normal.field", "math.exp(distance), distance",
        "math.exp(distance), -distance"),
}  # fmt: skip
