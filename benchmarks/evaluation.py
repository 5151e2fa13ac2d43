"""What it costs to compute the variables of each kept draw, with our interpreter and without it.

PyTensor can run the same graph in Python, or compile it. The compiled function is made twice, and
the second time it finds its code in PyTensor's cache.
"""

import functools
import time
import timeit
from collections.abc import Callable
from typing import Any

import pytensor
from _cases import Case
from _measure import timed_sample, use_cores

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.interpreter import Interpreter
from bayesalpha.sampling.evaluation import Evaluator

CASES = [Case("wheat", method) for method in ("ridge", "bayes_cpi", "multitrait_ridge")]
DRAWS = 2000


def pytensor_function(inputs: list[Any], outputs: list[Any], mode: Any) -> Callable[..., Any]:
    """Return PyTensor's function, without its checks of the inputs."""
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True)


WAYS = {
    "our interpreter": Interpreter,
    "PyTensor in Python": functools.partial(pytensor_function, mode="FAST_COMPILE"),
    "PyTensor in Python, no rewrites": functools.partial(pytensor_function, mode=INTERPRETED),
    "compiled, first time": functools.partial(pytensor_function, mode=None),
    "compiled, cached": functools.partial(pytensor_function, mode=None),
}


def main() -> None:
    """Print the time of a whole draw, and each way's set-up and time for one call."""
    use_cores(1)
    for case in CASES:
        model = case.model()
        _, short, long = (timed_sample(model, count, 2, 1)[1] for count in (1, 1, 1 + DRAWS))
        print(f"{case}: a whole draw takes {1e6 * (long - short) / DRAWS:.0f} us")
        products = ba.steps(model).products_by_label
        evaluator = Evaluator(model, products)
        point = model.initial_point(0)
        values = [*point.values(), *(products[label](point) for label in evaluator.labels)]
        for name, make in WAYS.items():
            start = time.perf_counter()
            call = functools.partial(make(evaluator.inputs, evaluator.outputs), *values)
            call()
            set_up = time.perf_counter() - start
            each = min(timeit.repeat(call, number=200)) / 200
            print(f"  {name}: set-up {set_up:.2f} s, {1e6 * each:.0f} us a draw", flush=True)


if __name__ == "__main__":
    main()
