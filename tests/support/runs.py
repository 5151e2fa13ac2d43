"""A model of each family, and a process that samples one until it is killed."""

import contextlib
import os
import signal
import sys

import numpy as np
import pymc as pm

import bayesalpha as ba

OPTIONS = {
    "draws": 24,
    "tune": 25,
    "chains": 3,
    "thin": 2,
    "random_seed": 5,
    "progressbar": False,
    "compute_convergence_checks": False,
}


def build(name):
    data = ba.simulate.population(40, 30, 4, n_chromosomes=2, random_seed=0)
    g, y, families = data.genotypes, data.phenotypes, np.arange(40) % 3
    if name == "dynamic":
        cross = ba.simulate.cross(40, additive={(1, 35): [1, 0.5, 0]}, random_seed=1)
        return ba.dynamic_qtl(
            cross.cross,
            cross.phenotypes,
            order=1,
            max_qtl=2,
            expected_qtl=1,
            expected_epistasis=0.3,
        )
    if name == "traits":
        return ba.multitrait_bayes_cpi(
            g, y.to_frame().assign(other=y.iloc[5:] + np.cos(np.arange(35)))
        )
    if name == "families":
        return ba.hierarchical(
            g, y, families=families, correlation="ar1", formula="x", data=y.to_frame("x").rank() % 7
        )
    if name == "design":
        data = y.to_frame("x").rank().assign(pen=np.arange(40) // 5)
        return ba.bayes_cpi(g, y, formula="sin + (1|pen)", data=data.assign(sin=np.sin(data["x"])))
    if name == "annotated":  # With a copy of each marker, so that there are swaps.
        copies = g.to_pandas().join(g.to_pandas().add_suffix("b"))
        prior = pm.Normal.dist(0, 1)
        return ba.bayes_r(copies, y, annotations=np.arange(60) % 7, heterozygosity_exponent=prior)
    if name == "trial":
        trials = ba.simulate.trials(40, 30, 4, random_seed=0)
        frame, soil = trials.phenotypes, ba.terms.Spatial(within="environment")
        options = {"data": frame, "covariates": trials.covariates, "terms": [soil]}
        return ba.multi_environment(trials.genotypes, frame["y"], **options)
    if name == "curves":
        growth = ba.simulate.growth(20, 30, 5, random_seed=0)
        frame = growth.phenotypes
        return ba.random_regression(growth.genotypes, frame["y"], data=frame, order=1)
    if name in ("single-step", "maternal"):
        herd = ba.simulate.breeding_program(
            3, 20, n_sires=2, n_dams=5, n_markers=100, random_seed=0
        )
        y, pedigree = herd.phenotypes, herd.pedigree
        if name == "maternal":
            return ba.regression(y, [ba.terms.Pedigree(pedigree, maternal=True)])
        return ba.bayes_cpi(herd.genotypes, y, pedigree=pedigree, polygenic=0.2)
    if name == "nuts":
        return ba.bayes_cpi(g, y, residual_variance=pm.HalfNormal.dist(1))
    return getattr(ba, name)(g, y)


@contextlib.contextmanager
def cluster(folder):
    """Yield the client of two Dask workers on this machine."""
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=2, local_directory=str(folder), **options) as workers,
        Client(workers) as client,
    ):
        yield client


def die_at(count):
    """Be killed in the middle of the file that is written so many from now."""
    write, left = np.savez, iter(range(count, -1, -1))

    def cut(file, **arrays):
        write(file, **arrays)
        if not next(left):
            file.truncate(file.tell() // 2)
            file.flush()
            os.killpg(0, signal.SIGKILL)

    np.savez = cut


if __name__ == "__main__":
    name, folder, count, cores = sys.argv[1:]
    os.setsid()
    die_at(int(count))
    ba.sample(build(name), checkpoint=folder, checkpoint_every=0, cores=int(cores), **OPTIONS)
