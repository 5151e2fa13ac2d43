"""From the original files to genotypes and phenotypes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.crosses import Cross
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_labels
from bayesalpha.data.pedigrees import as_pedigree
from bayesalpha.datasets.files import locate, read_r
from bayesalpha.io.crosses import read_cross
from bayesalpha.io.decoding import File
from bayesalpha.io.phenotypes import read_phenotypes
from bayesalpha.io.r_files import r_table

_MICE_COLUMNS = {
    "GENDER": "sex",
    "Litter": "litter",
    "cage": "cage",
    "Obesity.BMI": "bmi",
    "Obesity.BodyLength": "body_length",
    "Obesity.EndNormalBW": "weight",
    "Biochem.HDL": "hdl",
    "Biochem.LDL": "ldl",
}


@dataclass(frozen=True, repr=False)
class Dataset:
    """A public data set.

    Attributes
    ----------
    genotypes : Genotypes
        Or a relationship matrix, if the markers are not public.
    phenotypes : DataFrame
        Traits and covariates, indexed by ID. Those of a trial have a row for each record.
    citation : str
        The people who collected the data. Cite them when you use it.
    pedigree : DataFrame or None
        Indexed by ID, with `sire` and `dam`.
    covariates : DataFrame or None
        Indexed by environment.
    """

    genotypes: Any
    phenotypes: pd.DataFrame
    citation: str
    pedigree: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None

    def __repr__(self) -> str:
        columns = ", ".join(self.phenotypes.columns)
        is_matrix = isinstance(self.genotypes, pd.DataFrame)
        lines = f"relationships of {len(self.genotypes):,}" if is_matrix else repr(self.genotypes)
        return f"{lines}\nphenotypes: {columns}\nsource: {self.citation}"


def load_wheat(*, download: bool = True) -> Dataset:
    """Load 599 CIMMYT wheat lines with 1,279 DArT markers coded 0 and 1 (Crossa et al. 2010).

    The phenotypes are the standardised grain yields `yield_1` to `yield_4` in four environments,
    and `fold`, the published split for tenfold cross-validation.

    Parameters
    ----------
    download : bool, default True
        Fetch the original file if it is not in the cache. If the environment variable
        BAYESALPHA_DATA names a folder, the file is read from there instead.

    Examples
    --------
    >>> wheat = ba.datasets.load_wheat()  # doctest: +SKIP
    >>> model = ba.ridge(wheat.genotypes, wheat.phenotypes["yield_1"])  # doctest: +SKIP
    """
    objects = read_r("wheat/wheat.RData", download)
    yields = objects["wheat.Y"].to_pandas()
    ids = as_labels(yields.index, "IDs", "id")
    phenotypes = pd.DataFrame(yields.to_numpy(), ids, [f"yield_{k}" for k in range(1, 5)])
    return Dataset(
        Genotypes(objects["wheat.X"].to_pandas().set_axis(ids)),
        phenotypes.assign(fold=objects["wheat.sets"].astype(int)),
        "CIMMYT; Crossa et al. (2010), Genetics 186:713",
    )


def load_pine(*, download: bool = True) -> Dataset:
    """Load 926 loblolly pines with 4,853 SNPs (Resende et al. 2012).

    The phenotypes `rust_bin` and `rust_gall_vol` are deregressed breeding values for fusiform
    rust, on 807 of the trees. `genotypes.filter(max_missing=0.5)` leaves the 4,828 SNPs that
    the papers use. There is a `pedigree` of 2,034 trees, and no map.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> pine = ba.datasets.load_pine()  # doctest: +SKIP
    """
    traits = {
        trait: read_phenotypes(locate(f"pine/DATA_rust_age1_{stem}.csv", download), missing=[])
        for trait, stem in (("rust_bin", "rustbin"), ("rust_gall_vol", "gall_vol"))
    }
    return Dataset(
        Genotypes(read_r("pine/snp.pine.rdata", download)["snp.pine"], missing=-9),
        pd.DataFrame({trait: table["Derregressed_BV"] for trait, table in traits.items()}),
        "Resende et al. (2012), Genetics 190:1503",
        as_pedigree(read_r("pine/ped_pine.rda", download)["ped.pine"].set_index("Indiv")),
    )


def load_pine_single_step(*, download: bool = True) -> Dataset:
    """Load the stem diameters of 861 loblolly pines, of which 655 have genotypes at 4,853 SNPs.

    These are trees of Resende et al. (2012), as the R package ASRgenomics has them. It hid the
    genotypes of some whole families. The phenotype is `dbh`, the diameter at breast height,
    adjusted for the design. The `pedigree` has 2,034 trees.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> pine = ba.datasets.load_pine_single_step()  # doctest: +SKIP
    >>> dbh = pine.phenotypes["dbh"]  # doctest: +SKIP
    >>> model = ba.bayes_cpi(pine.genotypes, dbh, pedigree=pine.pedigree)  # doctest: +SKIP
    """
    calls, records, parents = (
        read_r(f"pine_single_step/{name}.rda", download)[name]
        for name in ("geno.pine655", "pheno.pine", "ped.pine")
    )
    ids = as_labels(records["Genotype"], "IDs", "id")
    return Dataset(
        Genotypes(calls, missing=-9),
        pd.DataFrame({"dbh": records["DBH_Adj"].to_numpy()}, ids),
        "Resende et al. (2012), Genetics 190:1503",
        as_pedigree(parents.set_index("Indiv")),
    )


def load_mice(*, download: bool = True) -> Dataset:
    """Load 1,814 heterogeneous stock mice with 10,346 SNPs (Valdar et al. 2006).

    The phenotypes are `bmi`, `body_length`, `weight`, `hdl` and `ldl`, with the covariates `sex`,
    `litter` and `cage`. The map is in megabases, and includes chromosome X.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> mice = ba.datasets.load_mice()  # doctest: +SKIP
    """
    objects = read_r("mice/mice.RData", download)
    records = objects["mice.pheno"]
    places = objects["mice.map"].set_index("snp_id")
    phenotypes = pd.DataFrame(
        {new: records[old].to_numpy() for old, new in _MICE_COLUMNS.items()},
        as_labels(records["SUBJECT.NAME"], "IDs", "id"),
    )
    table = pd.DataFrame({"chromosome": places["chr"], "position": places["mbp"]})
    return Dataset(
        Genotypes(objects["mice.X"], table),
        phenotypes,
        "Wellcome Trust heterogeneous stock; Valdar et al. (2006), Nature Genetics 38:879",
    )


def load_usnam(*, download: bool = True) -> Dataset:
    """Load five maize families of 100 inbred lines, with 102 SNPs (McMullen et al. 2009).

    The phenotypes are `leaf_angle`, of the upper leaves, and `family`. All families have B73 as one
    parent, and dosages count the allele that it lacks. The genotypes include the six parents. The
    map is in centimorgans.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> maize = ba.datasets.load_usnam()  # doctest: +SKIP
    """
    calls = r_table(File(locate("usnam/USNAM_geno.rda", download)), "USNAM_geno", None).values
    places = read_r("usnam/USNAM_map.rda", download)["USNAM_map"]
    dosages = {
        marker: 2.0 - letters.str.count(letters["B73"][0]) for marker, letters in calls.items()
    }
    table = places.set_index("mk.names").set_axis(["chromosome", "position"], axis=1)
    angles = read_r("usnam/USNAM_pheno.rda", download)["USNAM_pheno"].to_pandas()
    ids = as_labels(angles.index, "IDs", "id")
    return Dataset(
        Genotypes(pd.DataFrame(dosages), table),
        pd.DataFrame({"leaf_angle": angles["ULA"].to_numpy(), "family": ids.str[:4]}, ids),
        "US nested association mapping population; McMullen et al. (2009), Science 325:737",
    )


def load_tpod(*, download: bool = True) -> Dataset:
    """Load 196 soybean lines of two families, with 376 SNPs, from the Rainey Lab at Purdue.

    The phenotypes are the trait `tpod` and `family`. The original has no IDs, so the lines are
    numbered from 1. The map is in megabases, from the names of the markers.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> soybean = ba.datasets.load_tpod()  # doctest: +SKIP
    """
    objects = read_r("tpod/tpod.RData", download)
    ids = as_labels(np.arange(len(objects["y"])) + 1, "IDs", "id")
    dosages = objects["gen"].to_pandas().set_axis(ids)
    places = dosages.columns.to_series().str.extract(r"Gm(\d+)_(\d+)").astype(int)
    return Dataset(
        Genotypes(dosages, pd.DataFrame({"chromosome": places[0], "position": places[1] / 1e6})),
        pd.DataFrame({"tpod": objects["y"], "family": objects["fam"].astype(int).astype(str)}, ids),
        "Rainey Lab, Purdue University; from the R package bWGR",
    )


def load_salmon(*, download: bool = True) -> Dataset:
    """Load 1,481 Atlantic salmon with 17,156 SNPs, after a gill disease (Robledo et al. 2018).

    `mean_gill_score` is the damage to the gills, from 0.5 to 5 in steps of 0.25. `gill_score` is
    that in whole numbers, from 1 to 5, with halves rounded up. `amoebic_load` is a qPCR cycle
    count, which is lower where there are more amoebae. There is a `pedigree`, and no map.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> salmon = ba.datasets.load_salmon()  # doctest: +SKIP
    >>> scores = salmon.phenotypes["gill_score"]  # doctest: +SKIP
    >>> model = ba.bayes_cpi(salmon.genotypes, scores, likelihood="ordinal")  # doctest: +SKIP
    """
    calls, records, parents = (
        read_r(f"salmon/{name}.rda", download)[name]
        for name in ("geno.salmon", "pheno.salmon", "ped.salmon")
    )
    ids = as_labels(records["ID"], "IDs", "id")
    phenotypes = pd.DataFrame(
        {name: records[name].to_numpy(float) for name in ("mean_gill_score", "amoebic_load")}, ids
    )
    phenotypes.insert(0, "gill_score", np.floor(phenotypes["mean_gill_score"] + 0.5).astype(int))
    return Dataset(
        Genotypes(calls),
        phenotypes,
        "Robledo et al. (2018), G3 8:1195; from the R package ASRgenomics",
        as_pedigree(parents.set_index("ID").set_axis(["sire", "dam"], axis=1)),
    )


def load_roots(*, download: bool = True) -> Cross:
    """Load 162 Arabidopsis inbred lines with 234 markers, as a cross (Moore et al. 2013).

    The cross's `phenotypes` are the angles of the root tips, at 241 times over the eight hours
    after the seedlings were turned on their sides. The columns give the minutes. The two parents,
    which end the original file, have no phenotypes here. Cite Moore et al. (2013), Genetics
    195:1077, and Kwak et al. (2014), Genetics 197:1409.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> roots = ba.datasets.load_roots()  # doctest: +SKIP
    >>> model = ba.dynamic_qtl(roots, roots.phenotypes)  # doctest: +SKIP
    """
    cross = read_cross(locate("grav1/input_rev.csv", download), kind="ril")
    assert cross.phenotypes is not None
    cross.phenotypes = cross.phenotypes.iloc[:-2]
    return cross
