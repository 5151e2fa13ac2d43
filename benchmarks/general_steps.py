"""What PyMC's general steps cost, for counts simulated on the wheat genotypes.

Each term is built in a model of the user's, with a Poisson likelihood. One chain runs on one core.
"""

import numpy as np
import pandas as pd
import pymc as pm
from _cases import load
from _measure import timed_sample, use_cores

import bayesalpha as ba

DRAWS = 500  # And as many for tuning.


def main() -> None:
    """Print each term's time, its fewest effective draws, and its accuracy for hidden lines."""
    use_cores(1)
    genotypes = load("wheat")[0]
    rng = np.random.default_rng(0)
    true = genotypes.to_pandas().sample(30, axis=1, random_state=rng) @ rng.normal(size=30)
    true = 0.7 * (true - true.mean()) / true.std()
    counts = pd.Series(rng.poisson(np.exp(1.0 + true)), true.index).sample(500, random_state=rng)
    for term in (ba.terms.Ridge, ba.terms.BayesA, ba.terms.Lasso, ba.terms.BayesCpi):
        with pm.Model() as model:
            genetic = term(genotypes).build(counts.index, variance=0.5)
            pm.Poisson("count", pm.math.exp(pm.Normal("mu", 0, 3) + genetic), observed=counts)
        idata, seconds = timed_sample(model, DRAWS, DRAWS, 1, random_seed=0)
        sizes = ba.summary(idata)["ess_bulk"]
        accuracy = ba.predict(idata, genotypes)["mean"].drop(counts.index).corr(true)
        print(
            f"{term.__name__}: {seconds:.0f} s, {sizes.min():.0f} effective draws of "
            f"{sizes.idxmin()}, accuracy {accuracy:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
