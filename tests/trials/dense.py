"""A small trial with known covariances, and dense solves of such models."""

import numpy as np
import pandas as pd
import pymc as pm
from pymc.blocking import DictToArrayBijection
from scipy import linalg

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group, set_group
from bayesalpha.sampling.evaluation import Evaluator
from tests.support.checks import fit_from_prior

TRIALS = ba.simulate.trials(36, 50, 5, tested=0.4, random_seed=3)
LABELS = pd.Index([f"E{k}" for k in range(1, 6)])
DOSAGES = TRIALS.genotypes.to_pandas().astype(float)
DOSAGES.iloc[::5, 3] = np.nan
_RECORDS = TRIALS.phenotypes.drop(DOSAGES.index[30:], errors="ignore")
FRAME = pd.concat([_RECORDS, _RECORDS[::6].assign(y=lambda table: table["y"] + 0.5)])
FRAME = FRAME.assign(x=np.cos(np.arange(len(FRAME))), w=1.0 + np.arange(len(FRAME)) % 3)
WEATHER = pd.concat([TRIALS.covariates, pd.DataFrame({"heat": 1.5, "rain": -0.4}, ["next"])])
NOISE = pd.Series([0.4, 0.7, 0.5, 0.9, 0.3], LABELS)
SPECIFIC = pd.Series([0.2, 0.1, 0.3, 0.15, 0.25], LABELS)
LOADINGS = pd.DataFrame([[0.8, 0.1], [0.5, -0.6], [-0.4, 0.5], [0.7, 0.3], [0.1, 0.9]], LABELS)
FLAT = {"intercept": pm.Flat.dist(), "fixed_effects": pm.Flat.dist()}
WIDE = dict.fromkeys(FLAT, pm.Normal.dist(0.0, 30.0))


def relationships(dosages, recorded):
    """Return G among all, centred at those with records."""
    x = (dosages - dosages.loc[recorded].mean()).fillna(0.0)
    x = x.loc[:, x.loc[recorded].std() > 0.0]
    return x @ x.T / x.loc[recorded].var(ddof=0).sum()


KINSHIP = relationships(DOSAGES, FRAME.index.unique())


def solve(y, fixed, incidence, covariance, noise):
    """Return the means and the covariance of some effects. The fixed ones are as in `WIDE`."""
    total = incidence @ covariance @ incidence.T + noise + 30.0**2 * fixed @ fixed.T
    slopes = np.linalg.solve(total, incidence @ covariance).T
    return slopes @ y, covariance - slopes @ incidence @ covariance


def trial_design(frame, n_columns):
    """Return the fixed effects, and each record's cell among the lines by `n_columns`."""
    places = LABELS.get_indexer(frame["environment"])
    fixed = np.column_stack([np.ones(len(frame)), np.eye(5)[places][:, 1:], frame["x"]])
    cells = KINSHIP.index.get_indexer(frame.index) * n_columns + places
    return fixed, np.eye(len(KINSHIP) * n_columns)[cells]


def trial_noise(frame):
    return np.diag(NOISE[frame["environment"]].to_numpy() / frame["w"].to_numpy())


def solve_trial(between):
    """Return those of every line in every environment, under the Kronecker covariance."""
    design = trial_design(FRAME, len(between))
    return solve(FRAME["y"].to_numpy(), *design, np.kron(KINSHIP, between), trial_noise(FRAME))


def trial(genotypes=DOSAGES, y=FRAME["y"], **options):
    known = {"data": FRAME, "formula": "x", "weights": "w", "residual_variance": NOISE}
    return ba.multi_environment(genotypes, y, **known | WIDE | options)


class _Normals:
    """Gives zeros in place of normal draws, but for a one at this place in their sequence."""

    def __init__(self, place=-1):
        self.place = place
        self.count = 0

    def standard_normal(self, size):
        normals = np.zeros(size)
        normals.flat[:] = self.count + np.arange(normals.size) == self.place
        self.count += normals.size
        return normals


def posterior_means(model, sweeps=300):
    """Run the block update without its noise. At known variances it then solves for the means."""
    step = ba.steps(model).methods[0]
    step.rng = _Normals()
    point = step.repeat(model.initial_point(0), sweeps)
    return Evaluator(model, ())(point, [])


def posterior_covariance(model, names):
    """Return the covariance of some effects that the block update keeps, at known variances.

    The update is then A x + b + C z, with standard normal z. So it keeps S = A S A' + C C'.
    """
    step, evaluate = ba.steps(model).methods[0], Evaluator(model, ())
    start = DictToArrayBijection.map(model.initial_point(0))

    def as_point(x):
        return DictToArrayBijection.rmap(start._replace(data=x))

    def moved(x, place=-1):
        step.rng = _Normals(place)
        return DictToArrayBijection.map(step.repeat(as_point(x), 1)).data

    def effects(x):
        values = evaluate(as_point(x), [])
        return np.concatenate([values[name].ravel() for name in names])

    units, zero = np.eye(len(start.data)), np.zeros(len(start.data))
    shift = moved(zero)
    noise = np.array([moved(zero, place) - shift for place in range(step.rng.count)])
    memory = np.array([moved(unit) - shift for unit in units])
    slopes = np.array([effects(unit) for unit in units])
    return slopes.T @ linalg.solve_discrete_lyapunov(memory.T, noise.T @ noise) @ slopes


def fit_at_the_means(model, sweeps=300):
    """Return a fit all of whose draws are the posterior means."""
    fit = fit_from_prior(model)
    posterior = group(fit, "posterior").copy(deep=True)
    for name, value in posterior_means(model, sweeps).items():
        posterior[name].values[:] = value
    set_group(fit, "posterior", posterior)
    return fit
