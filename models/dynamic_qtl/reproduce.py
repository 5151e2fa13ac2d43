"""The simulation of Min et al. (2011), and two in which the QTL are hard to find."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

Place = tuple[int, ...]  # The position of a QTL, or the two of a pair, in centimorgans.

TIMES = (5, 8, 13, 18, 21, 26, 32, 39)
EFFECTS: dict[Place, Any] = {  # Table 3.
    (23,): (0.00, 1.65, 2.52, 1.20),
    (148,): (2.55, 1.36, -2.02, -1.27),
    (332,): (2.94, 0.00, -1.08, 1.72),
    (522,): (2.00, -1.25, 0.00, -1.28),
    (23, 332): (1.82, -0.80, -1.20, -0.80),
    (148, 522): (1.75, 1.30, -1.45, 1.17),
}
COVARIANCE = np.array(
    [
        [1.042, 0.171, -0.035, 0.100],
        [0.171, 0.086, 0.041, 0.032],
        [-0.035, 0.041, 0.087, 0.052],
        [0.100, 0.032, 0.052, 0.076],
    ]
)
RESIDUAL_VARIANCE = 4.0
POWER = {150: (65, 75, 90, 85, 75, 75), 300: (75, 90, 100, 95, 90, 85)}  # Table 4.
SD_OF_ESTIMATES = {150: 0.44, 300: 0.40}  # The root mean square of Table 4's 24.
NEAR = 10.0  # A QTL is found if one in the table is within so many centimorgans.
WEAKER = 0.16  # What the weak simulation multiplies the effects by.
WINDOW = 20  # Centimorgans.
BANDS = (0, 0.05, 0.2, 0.5, 0.8, np.inf)


def simulated_model(
    size: int, effects: Mapping[Place, Any], rng: np.random.Generator, **options: Any
) -> pm.Model:
    """Return the model of one replicate of the paper's backcross."""
    data = ba.simulate.cross(
        size,
        chromosome_lengths=[600],
        times=TIMES,
        mean=(45, 44, -1, -7),
        additive={(1, at[0]): curve for at, curve in effects.items() if len(at) == 1},
        epistasis={
            ((1, at[0]), (1, at[1])): curve for at, curve in effects.items() if len(at) == 2
        },
        individual_covariance=COVARIANCE,
        residual_variance=RESIDUAL_VARIANCE,
        random_seed=rng,
    )
    return ba.dynamic_qtl(
        data.cross, data.phenotypes, order=3, expected_qtl=4, expected_epistasis=2, **options
    )


def fit(model: pm.Model, draws: int, rng: np.random.Generator) -> Any:
    """Return one chain, with 10 iterations for each draw."""
    return ba.sample(model, draws, draws // 3, chains=1, thin=10, random_seed=rng, **QUIET)


def name_of(place: Place) -> str:
    """Return a label such as "23 x 332"."""
    return " x ".join(map(str, place))


def findings(idata: Any, effects: Mapping[Place, Any]) -> tuple[dict[Place, np.ndarray], int]:
    """Return the coefficients of the true effects that a fit finds, and the number of others."""
    found = {}
    n_false = 0
    for table in (ba.qtl_table(idata), ba.epistasis_table(idata)):
        positions = table.filter(like="position").to_numpy()
        for at, curve in zip(positions, table.filter(like="additive").to_numpy(), strict=True):
            near = [p for p in effects if len(p) == len(at) and np.abs(at - p).max() <= NEAR]
            if near:
                found[near[0]] = curve
            else:
                n_false += 1
    return found, n_false


def power(found: Mapping[Place, Any]) -> dict[str, float]:
    """Return 100 for each effect of Table 3 that is found, and 0 for the others."""
    return {f"power, {name_of(place)}": 100 * (place in found) for place in EFFECTS}


def sampling_covariance(size: int) -> np.ndarray:
    """Return the covariance of an estimated effect, if the QTL's genotypes were known."""
    times = np.array(TIMES)
    psi = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 3)
    v = psi @ COVARIANCE @ psi.T + RESIDUAL_VARIANCE * np.eye(len(times))
    return np.linalg.inv(size * psi.T @ np.linalg.solve(v, psi))


def strength(curve: Any, size: int) -> float:
    """Return how many standard errors an effect is from zero."""
    return np.sqrt(curve @ np.linalg.solve(sampling_covariance(size), curve))


def one_table(
    size: int, replicates: int, draws: int, options: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """Return the power and the errors of the estimates, and the false findings with no QTL."""
    rng = np.random.default_rng([2011, size])
    runs = []
    errors = []
    for _ in range(replicates):
        idata = fit(simulated_model(size, EFFECTS, rng, **options), draws, rng)
        found, n_false = findings(idata, EFFECTS)
        empty = fit(simulated_model(size, {}, rng, **options), draws // 3, rng)
        false = {"false findings": n_false, "false findings, no QTL": findings(empty, {})[1]}
        runs.append(power(found) | false)
        errors.append(np.array([curve - EFFECTS[place] for place, curve in found.items()]))
    squares = pd.Series([np.mean(own**2) for own in errors])
    sd = np.sqrt(squares.mean())
    figures = means_of(runs) | means_of({"mean error": [own.mean() for own in errors]})
    return figures | {
        "sd of an estimate": (sd, squares.sem() / (2 * sd)),
        "sd with known genotypes": (np.sqrt(sampling_covariance(size).diagonal().mean()), 0),
        "size of the weakest effect": (min(strength(own, size) for own in EFFECTS.values()), 0),
    }


def table_4(short: bool) -> None:
    """Run the paper's simulation with its own priors and algorithm, and with our defaults."""
    replicates, draws = (3, 150) if short else (40, 300)
    papers_choices = {
        "intercept": "empirical",
        "individual_covariance": ba.InverseWishart(4, 2 * np.eye(4)),
        "residual_variance": "jeffreys",
        "algorithm": "paper",
    }
    for size in [150] if short else POWER:
        published = dict(zip(power({}), POWER[size], strict=True))
        published["sd of an estimate"] = SD_OF_ESTIMATES[size]
        for name, options in {"as in the paper": papers_choices, "our defaults": {}}.items():
            figures = one_table(size, replicates, draws, options)
            show(f"Table 4, {size} individuals, {name}", figures, published)


def windows(idata: Any, true_positions: Any) -> pd.DataFrame:
    """Return the posterior mean number of QTL in each window of the genome, and the true number."""
    profile = ba.qtl_profile(idata)
    profile["true"] = profile["position"].isin(true_positions)
    return profile.groupby(profile["position"] // WINDOW)[["probability", "true"]].sum()


def calibration(replicates: list[pd.DataFrame]) -> dict[str, tuple[float, float]]:
    """Return what windows of similar probability were said to hold, and what they held.

    The windows of a replicate are not independent, so the standard errors go by replicate.
    """
    table = pd.concat(replicates, keys=range(len(replicates)), names=["replicate", "window"])
    figures = {}
    for band, rows in table.groupby(
        pd.cut(table["probability"], BANDS, right=False), observed=True
    ):
        for label, column in (("said", rows["probability"]), ("true", rows["true"])):
            totals = (column - column.mean()).groupby("replicate").sum()
            error = np.sqrt((totals**2).sum()) / len(rows)
            figures[f"{band.left:g} to {min(band.right, 1):g}, {label}"] = (column.mean(), error)
    return figures


def weak_effects(short: bool) -> None:
    """Shrink the effects of Table 3, and fit 150 individuals with our defaults."""
    replicates, draws = (8, 100) if short else (100, 300)
    rng = np.random.default_rng(2011)
    effects = {place: WEAKER * np.array(curve) for place, curve in EFFECTS.items()}
    runs = []
    by_window = []
    for _ in range(replicates):
        idata = fit(simulated_model(150, effects, rng), draws, rng)
        found, n_false = findings(idata, effects)
        mean_power = 25 * sum(len(place) == 1 for place in found)
        runs.append(
            power(found) | {"power, mean of the QTL": mean_power, "false findings": n_false}
        )
        by_window.append(windows(idata, [place[0] for place in effects]))
    sizes = {f"size, {name_of(at)}": (strength(curve, 150), 0) for at, curve in effects.items()}
    show("Weak effects", means_of(runs) | sizes, {})
    show("Weak effects, QTL in a window", calibration(by_window), {})


def drawn_from_the_prior(short: bool) -> None:
    """Draw the QTL from the model's own prior, so that its probabilities must be calibrated.

    That prior expects effects of √n standard errors, so only a small cross leaves them in doubt.
    """
    replicates, draws = (40, 60) if short else (400, 150)
    rng = np.random.default_rng(2011)
    data = ba.simulate.cross(
        30, times=(0, 1, 2, 3), mean=(0, 0), chromosome_lengths=[200], random_seed=rng
    )
    options = {
        "order": 1,
        "expected_qtl": 2,
        "expected_epistasis": 0,
        "intercept": pm.Normal.dist(0, 1),
        "individual_covariance": ba.InverseWishart(6, 3 * np.eye(2)),
        "residual_variance": ba.ScaledInvChiSquared(6, 1.0),
    }
    model = ba.dynamic_qtl(data.cross, data.phenotypes, **options)
    names = ("y", "qtl_loci", "included")
    truths = pm.draw([model[name] for name in names], replicates, rng, mode="FAST_COMPILE")
    by_window = []
    for y, loci, included in zip(*truths, strict=True):
        records = pd.DataFrame(y.reshape(30, -1), data.phenotypes.index, data.phenotypes.columns)
        idata = fit(ba.dynamic_qtl(data.cross, records, **options), draws, rng)
        by_window.append(windows(idata, loci[included == 1]))  # Locus k is at k centimorgans.
    show("Drawn from the prior, QTL in a window", calibration(by_window), {})


if __name__ == "__main__":
    run(__doc__, table_4, weak_effects, drawn_from_the_prior)
