"""Prints the seconds of each run of JanusX, on what _peers.py wrote. It is given no design."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from janusx.pyBLUP import bayes

folder = Path(sys.argv[1])
settings, y = pd.read_csv(folder / "settings.csv").iloc[0], pd.read_csv(folder / "y.csv").iloc[:, 0]
x = np.fromfile(settings["genotypes"], "f4").reshape(-1, len(y)).astype(float)
x -= x.mean(axis=1, keepdims=True)

df = float(settings["df"])
marker = df * settings["marker"]
fixed_scale = {"shape0": 1e8, "rate0": 1e8 / marker}
fit, prior = {
    "bayes_a": (bayes.BayesA, fixed_scale),
    "bayes_b": (bayes.BayesB, fixed_scale | {"prob_in": 1 - settings["pi"], "counts": 1e8}),
    "bayes_cpi": (bayes.BayesCpi, {"prob_in": 0.5, "counts": 2.0}),
}[settings["method"]]
prior |= {"df0_b": df, "s0_b": marker, "df0_e": df, "s0_e": df * settings["residual"]}

for sweeps in map(int, sys.argv[2:]):
    start = time.perf_counter()
    fit(y.to_numpy(), x, n_iter=sweeps, burnin=5, thin=5, seed=int(settings["seed"]), **prior)
    print(time.perf_counter() - start, end=" ")
