"""The names and the files that the examples in the docs and the docstrings take for granted."""

import functools
import os
import shutil

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sample = functools.partial(ba.sample, draws=200, tune=50, chains=2, cores=1, random_seed=0)
MODULES = {"az": az, "ba": ba, "np": np, "pd": pd, "pm": pm}


def this_share(names):
    """Return those of the long examples that EXAMPLE_SHARE asks for: "5/4" is the second of 4."""
    number, count = map(int, os.getenv("EXAMPLE_SHARE", "0/1").split("/"))
    return list(names)[number % count :: count]


@functools.cache
def population():
    data, rng = ba.simulate.population(80, 40, 5, random_seed=0), np.random.default_rng(0)
    y, places = data.phenotypes, np.arange(80)
    traits = ["yield", "rust", "rust_bin", "rust_gall_vol"]
    phenotypes = pd.DataFrame({name: y + rng.normal(size=80) for name in traits})
    frame = phenotypes.assign(sex=rng.choice(["f", "m"], 80), age=rng.random(80), cage=places // 5)
    frame = frame.assign(site=rng.choice(["a", "b"], 80), block=places % 4, n_plots=1 + places % 3)
    annotations = pd.DataFrame({"coding": np.arange(40) % 4 == 0}, data.genotypes.markers)
    annotations["conservation"] = np.cos(np.arange(40))
    models = {"ridge": ba.ridge(data.genotypes, y), "Cpi": ba.bayes_cpi(data.genotypes, y)}
    fits = {name: sample(model) for name, model in models.items()}
    return MODULES | {
        "genotypes": data.genotypes,
        "dosages": data.genotypes.to_pandas(),
        "candidates": data.genotypes.to_pandas()[:30],
        "y": y,
        "phenotypes": phenotypes,
        "frame": frame,
        "trial": pd.concat([frame, frame.assign(**{"yield": y})]),
        "annotations": annotations,
        "basis": rng.normal(size=(80, 9)),
        "models": models,
        "fits": fits,
        "model": models["Cpi"],
        "idata": fits["Cpi"],
        "cpi_idata": fits["Cpi"],
        "ridge_model": models["ridge"],
        "ridge_idata": fits["ridge"],
        "bayes_b_model": ba.bayes_b(data.genotypes, y),
        "multitrait_idata": sample(ba.multitrait_ridge(data.genotypes, phenotypes)),
        "table": ba.cross_validate(ba.ridge, data.genotypes, y, folds=2, cores=1),
    }


@functools.cache
def cross():
    additive, times = {(1, 60): [2, 1, 0]}, np.linspace(0, 480, 6)
    data = ba.simulate.cross(100, "ril", times=times, additive=additive, random_seed=0)
    idata = sample(ba.dynamic_qtl(data.cross, data.phenotypes, order=2))
    return MODULES | {"idata": idata, "new_lines": data.cross}


@functools.cache
def trial():
    trials = ba.simulate.trials(40, 40, 4, random_seed=0)
    frame = trials.phenotypes
    idata = sample(ba.multi_environment(trials.genotypes, frame["y"], data=frame))
    inbreds = trials.genotypes
    pairs = [(female, male) for female in inbreds.ids[:6] for male in inbreds.ids[6:12]]
    hybrids = pd.DataFrame(pairs, [" x ".join(pair) for pair in pairs], ["female", "male"])
    hybrids["yield"] = np.sin(np.arange(36.0))
    return MODULES | {"idata": idata, "inbreds": inbreds, "frame": hybrids, "hybrids": hybrids}


def names_for(where):
    """Return the names for a page, or for the docstring of a function."""
    if "qtl" in where:
        return dict(cross())
    if "trials" in where or "stability" in where or "combining" in where:
        return dict(trial())
    names = dict(population())
    if "merit" in where:
        given = names["genotypes"], names["y"]
        names["idata"] = sample(ba.lande_thompson(*given, families=np.arange(80) // 20))
    if "enrichment" in where:
        given = names["genotypes"], names["y"]
        names["idata"] = sample(ba.bayes_cpi(*given, annotations=names["annotations"]))
    if "selection" in where:
        names["idata"] = names["multitrait_idata"]
    return names


def write_files(folder, data_folder):
    from bed_reader import to_bed

    names = population()
    ids, dosages, places = names["y"].index, names["dosages"], names["genotypes"].map
    pd.DataFrame({"sire": ids[:20].repeat(3), "dam": None}, ids[20:]).to_csv(
        folder / "pedigree.csv"
    )
    names["phenotypes"].to_csv(folder / "phenotypes.csv")
    dosages.to_csv(folder / "genotypes.csv.gz")
    places.to_csv(folder / "map.csv")
    places.rename(columns={"position": "cM"}).to_excel(folder / "map.xlsx")
    to_bed(folder / "pine.bed", dosages.to_numpy(copy=True), {"iid": list(ids)})
    names["frame"].rename_axis("strain").reset_index().to_csv(folder / "trial.csv")
    centred = (dosages - dosages.mean()).to_numpy()
    (centred @ centred.T / 20)[np.tril_indices(len(ids))].astype("<f4").tofile(
        folder / "study.grm.bin"
    )
    (folder / "study.grm.id").write_text("".join(f"0 {own}\n" for own in ids))
    ba.save(names["idata"], folder / "fit.nc")
    shutil.copy(data_folder / "listeria" / "listeria.csv", folder)
