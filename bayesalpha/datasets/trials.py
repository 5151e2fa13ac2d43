"""The data sets whose records are in long form: by environment, or over time."""

import zipfile

import numpy as np
import pandas as pd

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_labels
from bayesalpha.datasets.files import locate, read_r
from bayesalpha.datasets.loaders import Dataset
from bayesalpha.io.decoding import File
from bayesalpha.io.r_files import r_table

_DROPS_COLUMNS = {
    "Experiment": "environment",
    "scenarioWater": "water",
    "scenarioTemp": "temperature",
    "grain.yield": "yield",
    "grain.number": "grain_number",
    "seed.size": "seed_size",
    "anthesis": "anthesis",
    "silking": "silking",
    "plant.height": "plant_height",
    "tassel.height": "tassel_height",
    "ear.height": "ear_height",
}
_RICE_COLUMNS = {
    "year": "environment",
    "GY": "yield",
    "PHR": "head_rice",
    "GC": "chalkiness",
    "PH": "plant_height",
}


def _records(table: pd.DataFrame, id_column: str, columns: dict[str, str]) -> pd.DataFrame:
    """Return some columns under our names. Factors become text, and so does the environment."""
    found = pd.DataFrame(index=as_labels(table[id_column], "IDs", "id"))
    for old, new in columns.items():
        is_text = new == "environment" or not pd.api.types.is_numeric_dtype(table[old])
        found[new] = as_labels(table[old], new, new) if is_text else table[old].to_numpy(float)
    return found


def _map(markers: pd.Series, chromosomes: pd.Series, base_pairs: pd.Series) -> pd.DataFrame:
    places = {"chromosome": chromosomes.to_numpy(), "position": base_pairs.to_numpy(float) / 1e6}
    return pd.DataFrame(places, markers.to_numpy(str))


def load_maize_drops(*, download: bool = True) -> Dataset:
    """Load 246 maize hybrids with 41,722 SNPs, all tested in 10 trials (Millet et al. 2016).

    The phenotypes have the `environment`, its `water` and `temperature` scenarios, the grain
    `yield` in t/ha, and seven other traits. The map is in megabases.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> maize = ba.datasets.load_maize_drops()  # doctest: +SKIP
    >>> frame = maize.phenotypes  # doctest: +SKIP
    >>> model = ba.multi_environment(maize.genotypes, frame["yield"], data=frame)  # doctest: +SKIP
    """
    table = r_table(File(locate("maize_drops/dropsMarkers.rda", download)), None, None).values
    places = read_r("maize_drops/dropsMap.rda", download)["dropsMap"]
    records = read_r("maize_drops/dropsPheno.rda", download)["dropsPheno"]
    return Dataset(
        Genotypes(table.set_index("Ind"), _map(*(places[name] for name in places.columns[:3]))),
        _records(records, "Variety_ID", _DROPS_COLUMNS),
        "DROPS; Millet et al. (2016), Plant Physiology 172:749, and (2019), Nature Genetics 51:952",
    )


def load_maize_g2f(*, download: bool = True) -> Dataset:
    """Load 502 maize lines in 19 trials of Genomes to Fields, with 35% of the cells filled.

    There are no markers, so `genotypes` is the relationship matrix. The phenotypes have the
    `environment`, the line's `population` and its `yield`. The yields are BLUPs within each trial.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> maize = ba.datasets.load_maize_g2f()  # doctest: +SKIP
    """
    kinship = read_r("maize_g2f/K.rda", download)["K"].to_pandas()
    ids = as_labels(kinship.index, "IDs", "id")
    records = read_r("maize_g2f/yield_data.rda", download)["yield_data"]
    records["Population"] = as_labels(records["Population"], "populations", "population")
    columns = {"Env": "environment", "Population": "population", "Yield": "yield"}
    return Dataset(
        kinship.set_axis(ids).set_axis(ids.rename(None), axis=1),
        _records(records, "Line", columns),
        "Genomes to Fields, anonymised by Runcie et al. (2021), Genome Biology 22:213",
    )


def load_rice_weather(*, download: bool = True) -> Dataset:
    """Load 321 japonica rice lines with 44,598 SNPs, in five years (Monteverde et al. 2019).

    The phenotypes have the year as `environment`, and `yield`, `head_rice`, `chalkiness` and
    `plant_height`. `covariates` has 53 measures of each year's weather. The source also has
    `MeanTemp_M`, which we leave out because it is 950 degrees in 2012. The map is in megabases.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> rice = ba.datasets.load_rice_weather()  # doctest: +SKIP
    """
    dosages, places, records, weather = (
        read_r(f"rice_weather/{name}_japonica.rda", download)[f"{name}_japonica"]
        for name in ("geno", "map", "pheno", "climate_variables")
    )
    years = as_labels(weather["year"], "years", "environment")
    weather = weather.drop(columns=["year", "location", "MeanTemp_M"])
    return Dataset(
        Genotypes(dosages, _map(places["marker"], places["chr"], places["pos"])),
        _records(records, "geno_ID", _RICE_COLUMNS),
        "INIA Uruguay; Monteverde et al. (2019), G3 9:1519",
        covariates=weather.set_axis(years).rename(columns=str),
    )


def load_rice_growth(*, download: bool = True) -> Dataset:
    """Load 349 rice lines with 33,697 SNPs, imaged on up to 24 days (Campbell et al. 2020).

    The phenotypes have the `shoot_area` in pixels on each `day`. Each line has a `plant` in each
    of three runs of the `experiment`, under each `water` regime. The authors gave missing calls
    their marker's mean, and here those are missing again. The map is in megabases.

    Parameters
    ----------
    download : bool, default True
        As for `load_wheat`.

    Examples
    --------
    >>> rice = ba.datasets.load_rice_growth()  # doctest: +SKIP
    """
    with zipfile.ZipFile(locate("rice_growth/W.txt.zip", download)) as archive:
        codes = pd.read_csv(archive.open("W.txt"), sep="\t")
    places = pd.read_csv(locate("rice_growth/MAP.txt", download), sep="\t")
    dosages = (codes + 1.0).where(np.isin(codes, (-1, 0, 1))).set_axis(places["V2"]).T
    table = pd.read_csv(locate("rice_growth/PSA.cleaned_8-7-17.csv", download))
    table["plant"] = table["NSFTV.ID"] + " " + table["Exp"] + " " + table["Watering.Regime"]
    columns = {"Exp": "experiment", "Watering.Regime": "water", "plant": "plant"}
    records = _records(table, "NSFTV.ID", columns | {"DayOfImaging": "day", "Mean": "shoot_area"})
    return Dataset(
        Genotypes(dosages, _map(places["V2"], places["V1"], places["V4"])),
        records.sort_values(["plant", "day"]),
        "Campbell et al. (2020), Journal of Experimental Botany 71:5669; genotypes from Zhao et "
        "al. (2011), Nature Communications 2:467",
    )
