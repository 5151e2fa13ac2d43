"""Milliseconds per sweep on wheat, with the plain kernels of algorithm="paper" and by default."""

from _cases import Case
from _measure import timed_sample, use_cores

METHODS = ["bayes_a", "bayes_b", "bayes_cpi", "multitrait_lasso", "multitrait_bayes_cpi"]
SWEEPS = {"paper": 300, "tuned": 5000}


def milliseconds(method: str, algorithm: str) -> float:
    """Return the time of a sweep, from the difference between a long run and a short one."""
    model = Case("wheat", method).model(algorithm=algorithm)
    _, short, long = (  # The first run loads the kernels.
        timed_sample(model, draws, 2, 1, thin=10, random_seed=0)[1]
        for draws in (1, 1, 1 + SWEEPS[algorithm] // 10)
    )
    return 1000 * (long - short) / SWEEPS[algorithm]


if __name__ == "__main__":
    use_cores(1)
    for method in METHODS:
        plain, tuned = (milliseconds(method, algorithm) for algorithm in SWEEPS)
        print(f"{method}: plain {plain:.3g} ms, tuned {tuned:.3g} ms, ratio {plain / tuned:.0f}")
