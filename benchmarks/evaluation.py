"""What it costs to compute the variables of each kept draw, with our interpreter and without it.

PyTensor can run the same graph in Python, or compile it. It keeps what it has compiled, so start
with an empty cache: PYTENSOR_FLAGS=base_compiledir=$(mktemp -d). The second model has one record
less, as in cross-validation.
"""

import functools
import time
import timeit
from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor
from _cases import Case, load
from _measure import timed_sample, use_cores

import bayesalpha as ba
from bayesalpha.pymc_internals.interpreter import Interpreter
from bayesalpha.sampling.evaluation import Evaluator

CASES = [Case("wheat", method) for method in ("ridge", "multitrait_ridge")]
DRAWS = 2000


def pytensor_function(inputs: list[Any], outputs: list[Any], mode: Any) -> Callable[..., Any]:
    """Return PyTensor's function, without its checks of the inputs."""
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True)


WAYS = {
    "our interpreter": Interpreter,
    "PyTensor in Python": functools.partial(pytensor_function, mode="FAST_COMPILE"),
    "PyTensor, compiled": functools.partial(pytensor_function, mode=None),
}


def measure(make: Callable[..., Any], model: pm.Model) -> tuple[float, float]:
    """Return the seconds of set-up, and those of one call."""
    products = ba.steps(model).products_by_label
    evaluator = Evaluator(model, products)
    point = model.initial_point(0)
    values = [*point.values(), *(products[label](point) for label in evaluator.labels)]
    start = time.perf_counter()
    call = functools.partial(make(evaluator.inputs, evaluator.outputs), *values)
    call()
    return time.perf_counter() - start, min(timeit.repeat(call, number=200)) / 200


def main() -> None:
    """Print the time of a whole draw, and each way's set-up and time for one call."""
    use_cores(1)
    for case in CASES:
        genotypes = load(case.data)[0]
        first, second = (getattr(ba, case.method)(genotypes, y) for y in (case.y, case.y[1:]))
        _, short, long = (timed_sample(first, count, 2, 1)[1] for count in (1, 1, 1 + DRAWS))
        print(f"{case}: a whole draw takes {1e6 * (long - short) / DRAWS:.0f} us")
        for name, make in WAYS.items():
            set_up, each = measure(make, first)
            again, _ = measure(make, second)
            print(
                f"  {name}: set-up {set_up:.2f} s, then {again:.2f} s, {1e6 * each:.0f} us a draw"
            )


if __name__ == "__main__":
    main()
