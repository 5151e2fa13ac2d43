"""A small herd, and its single-step model written out with the dense matrix H."""

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba
from tests.support.mixed_problems import tabular_relationships

HERD = ba.simulate.breeding_program(
    4, 20, n_sires=2, n_dams=5, genotyped=0.3, n_markers=40, n_qtl=9, n_chromosomes=2, random_seed=3
)
PEDIGREE = HERD.pedigree.copy()
PEDIGREE.iloc[[25, 47, 48, 70, 79], 1] = np.nan
IDS = PEDIGREE.index
A = tabular_relationships(PEDIGREE)
DOSAGES = HERD.genotypes.to_pandas().astype(float)
DOSAGES.iloc[2, 5] = np.nan
# Some have no record, and some have two.
Y = pd.concat([HERD.phenotypes.iloc[:72].iloc[::-1].iloc[::2], HERD.phenotypes.iloc[30:50] + 0.3])
WEIGHTS = 0.5 + np.arange(len(Y)) % 3
MARKER, NOISE, MEAN_SD, FOUNDER_SD = 0.02, 0.7, 3.0, 1.5
KNOWN = {"marker_variance": MARKER, "residual_variance": NOISE, "weights": WEIGHTS}
KNOWN |= {"intercept": pm.Normal.dist(0, MEAN_SD), "founder_means": pm.Normal.dist(0, FOUNDER_SD)}


def centred(dosages):
    return (dosages - DOSAGES.mean()).fillna(0).loc[:, DOSAGES.std() > 0]


TOTAL = (centred(DOSAGES) ** 2).mean().sum()


def imputation(a=A):
    return a[DOSAGES.index] @ np.linalg.inv(a.loc[DOSAGES.index, DOSAGES.index])


def h_matrix(share=0.0):
    """Return H from its usual inverse, A^-1 + G^-1 - A_22^-1, if G has an inverse."""
    x, typed = centred(DOSAGES), DOSAGES.index
    among = A.loc[typed, typed]
    g = (1 - share) * x @ x.T / TOTAL + share * among
    if not share:
        return A + imputation().to_numpy() @ (g - among).to_numpy() @ imputation().to_numpy().T
    inverse = pd.DataFrame(np.linalg.inv(A), IDS, IDS)
    inverse.loc[typed, typed] += np.linalg.inv(g) - np.linalg.inv(among)
    return pd.DataFrame(np.linalg.inv(inverse), IDS, IDS)


def genetic_covariance(share=0.0, founders=True):
    covariate = (1 - imputation().sum(axis=1)) * FOUNDER_SD * founders
    return MARKER * TOTAL / (1 - share) * h_matrix(share) + np.outer(covariate, covariate)


def of_records(covariance, y=Y):
    noise = np.diag(NOISE / WEIGHTS)
    return covariance.loc[y.index, y.index].to_numpy() + noise + MEAN_SD**2


def posterior(covariance):
    """Return the mean and the error variance of everyone's value."""
    cross = covariance[Y.index].to_numpy()
    gain = np.linalg.solve(of_records(covariance), cross.T).T
    errors = np.diag(covariance) - (gain * cross).sum(axis=1)
    return pd.DataFrame({"mean": gain @ Y.to_numpy(), "pev": errors}, covariance.index)


def group_shares(pedigree, groups):
    """Return each individual's share of genes from each group, one individual at a time."""
    shares = pd.DataFrame(np.eye(len(groups)), groups, groups)
    for own, parents in pedigree.iterrows():
        shares.loc[own] = 0.5 * shares.loc[list(parents.dropna())].sum()
    return shares.loc[pedigree.index]


def assert_same(found, expected, atol=1e-8):
    found = found.loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)
