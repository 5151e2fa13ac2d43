"""Long sums, which round alike on any number of cores."""

from bayesalpha.kernels.jit import Floats, jit


@jit
def inner(left: Floats, right: Floats) -> float:
    """Return left'right. BLAS would round differently on different numbers of cores."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@jit
def accumulate(values: Floats, count: int, moments: Floats) -> None:
    """Add draw number `count` to a row of running means and a row of sums of squares about them."""
    for k in range(len(values)):
        gap = values[k] - moments[0, k]
        moments[0, k] += gap / count
        moments[1, k] += gap * (values[k] - moments[0, k])
