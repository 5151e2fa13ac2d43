"""Where the original files are, and how a checked copy of each is found."""

import os
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from bayesalpha.data.labels import logger

HOST = "https://raw.githubusercontent.com"
FOLDER_VARIABLE = "BAYESALPHA_DATA"


class Source(NamedTuple):
    """A file at a pinned commit. Its `location` is "owner/repository/commit/folder"."""

    location: str
    sha256: str


_BGLR = "gdlc/BGLR-R/f66f9bc07a735803ddfb9625f6eea0fe46c3df57/data"
_RESENDE = (
    "rileymcdowell/genomic-neuralnet/67ed4f55dc8d5fefb1d9e3a9fc920a0b643fe9c9/"
    "genomic_neuralnet/data/resende_loblolly/Phenotypic_Data Folder"
)
_MPPR = "cran/mppR/e5739ac3e99a4786b64d493cd4b132a95d400f7e/data"
_ASR_GENOMICS = "cran/ASRgenomics/22edb04af148bcd3fbffea1426a3f40d75f4021f/data"
_STATGEN = "cran/statgenGWAS/5d6de86f3f8e9d6420ff48656d5d313f4a1422bf/data"
_MEGA_LMM = "deruncie/MegaLMM/df2d67386a02247fbe3b97af418b0cae4ded14ae/data"
_LEARN_MET = "cjubin/learnMET/bf7650b05cfac3e80553c79aaa11e1332bf6f0d8/data"
_RICE_CGM = "malachycampbell/RiceCGM/6db7393bef30d35d4c034be36b707f57929e0591"

SOURCES = {
    "maize_drops/dropsMarkers.rda": Source(
        _STATGEN, "12f5d8156591546ed5fdcebb84e9100f6c813efa46bca5ba7a98989d5b8ed58a"
    ),
    "maize_drops/dropsMap.rda": Source(
        _STATGEN, "8d5c6e6fce5616548bd7ab06d1baef5620d45a0bbf9fbf08ee088d00100971af"
    ),
    "maize_drops/dropsPheno.rda": Source(
        _STATGEN, "1c7d4e64ee887483cacd5b45b49d09d0f936de30410d94ddd46d7612f0d76b51"
    ),
    "maize_g2f/K.rda": Source(
        _MEGA_LMM, "43c1ecbab05e3c680b380565c4e7e8a7546cc14ff828e7cb55886e92a6d07717"
    ),
    "maize_g2f/yield_data.rda": Source(
        _MEGA_LMM, "1a6979191595dd0b612b79fce625d52a5acd70c3f4a3c855e37cf2dcd254cfcf"
    ),
    "rice_growth/W.txt.zip": Source(
        f"{_RICE_CGM}/Inputs", "6d70272bac3a641ba1a77163736f0c971d0cd3d6a74adfc051d33f8e7a5d6892"
    ),
    "rice_growth/MAP.txt": Source(
        f"{_RICE_CGM}/Inputs", "0a1e82a738de548ac36271fd5c601e58a9d21db9d47638cf61cacf81e77be37e"
    ),
    "rice_growth/PSA.cleaned_8-7-17.csv": Source(
        f"{_RICE_CGM}/phenotypes/CleanedData",
        "5060c624d6013ad358dab7cd0527afbf82218b015b1c76a7858041281bea57e7",
    ),
    "rice_weather/climate_variables_japonica.rda": Source(
        _LEARN_MET, "2a90c772763228282d39efe85c8c284028e2ee54a9be2b4a5216e4da5397cd1c"
    ),
    "rice_weather/geno_japonica.rda": Source(
        _LEARN_MET, "6f60cc701b6f97d038c089ba4f21b5528bb35b95e5c77387f5d8796f774a0c96"
    ),
    "rice_weather/map_japonica.rda": Source(
        _LEARN_MET, "b40bfa656bd76d6aecf1230275b6dce2722da0a29370cd1849fc394e7ce71197"
    ),
    "rice_weather/pheno_japonica.rda": Source(
        _LEARN_MET, "54c852c1add64a5f7456c5393b71b22674562d72f16e1890778acc3b6300474a"
    ),
    "wheat/wheat.RData": Source(
        _BGLR, "8710523389007dd8b7c88a5deb74ee16aea0bae158496bc11f0626fb43b5ea21"
    ),
    "mice/mice.RData": Source(
        _BGLR, "5aec95f7736460cbc98f90fbf02dc12693786d24353bea054768c0da8ae9e3a5"
    ),
    "pine/snp.pine.rdata": Source(
        "prmunoz/AGHmatrix/65540c68024deb019cfc47385ccacea9f2f8d4bc/data",
        "978bc1c0164425fe7a5eef11d09bbe4af213d0e34e8b44bd470c8a769d86af22",
    ),
    "pine/DATA_rust_age1_rustbin.csv": Source(
        _RESENDE, "728d3779bb1b048220c25c539135785ee4433fe2cdaffb071ac3795e82b977c7"
    ),
    "pine/DATA_rust_age1_gall_vol.csv": Source(
        _RESENDE, "084cc402bc62651cf3d18459bf042363aa5e55995ab67b3481c8e928089f9f3d"
    ),
    "pine/ped_pine.rda": Source(
        "asrtools/asrdata/e752386c7ebbb2b6567b8d808dfb066120c483aa/data",
        "0cad31543e0fbaa9264df8c7b315306e0d3150c9f403570dd8ac25ac56255935",
    ),
    "pine_single_step/geno.pine655.rda": Source(
        _ASR_GENOMICS, "fe131bcfa7641735f74d17492dd981e0b1be76f1ef7d15a6e18d8f0d61fb6cf6"
    ),
    "pine_single_step/ped.pine.rda": Source(
        _ASR_GENOMICS, "0cad31543e0fbaa9264df8c7b315306e0d3150c9f403570dd8ac25ac56255935"
    ),
    "pine_single_step/pheno.pine.rda": Source(
        _ASR_GENOMICS, "8beaec54416db092b4448e55f963c0a99a51aefc8296b1f3e3ac6ea370d382b7"
    ),
    "usnam/USNAM_geno.rda": Source(
        _MPPR, "3407fd87e615b7dce138d82b0c7a5cc1b8bc7470b68066c52b9f715e9a5a14a2"
    ),
    "usnam/USNAM_map.rda": Source(
        _MPPR, "da7bfa5000c2b646cb5a6f288ffec9c242d0fdad31ab2282fcdc16a54f3223bd"
    ),
    "usnam/USNAM_pheno.rda": Source(
        _MPPR, "6c3ce226c63687e128200651a867805075baf0dc444418a0f31a9072e6e76177"
    ),
    "salmon/geno.salmon.rda": Source(
        _ASR_GENOMICS, "64364a05dc6ed482a651fa33da5ec001ed97c7c9ea8ed12307e986dc3c91ed74"
    ),
    "salmon/ped.salmon.rda": Source(
        _ASR_GENOMICS, "fbb53261bc1312ad8444132b432a91b0a9bc73c106fb16f4aa3d31c6276c1c71"
    ),
    "salmon/pheno.salmon.rda": Source(
        _ASR_GENOMICS, "bbc47c265d3915e275b2db89d28e22d56bfe216470a4d53ffaa05d4e2972b4ef"
    ),
    "grav1/input_rev.csv": Source(
        "kbroman/Paper_FunQTL/99ac659cd4e08ff6296b1825a61437e014964b5c/Datas",
        "d735ddb055d085a169376b616f94b92ffb6387a695bf52db77a60626f7b62198",
    ),
    "tpod/tpod.RData": Source(
        "alenxav/bWGR/7ea65a5f3e099b6381111160699229a8e887a480/data",
        "21bc02c86495608e29df7e8439ff3e85f2171a91c16ab843b150dee472123fe4",
    ),
}


def locate(name: str, download: bool) -> Path:
    """Return the path of an original file whose checksum is right, downloading it if need be."""
    import pooch

    source = SOURCES[name]
    given = os.environ.get(FOLDER_VARIABLE)
    path = Path(given or pooch.os_cache("bayesalpha")).expanduser() / name
    url = f"{HOST}/{quote(source.location)}/{quote(path.name)}"
    advice = f"Download {url} and save it as {path}"
    if path.is_file() and pooch.file_hash(str(path)) == source.sha256:
        return path
    if given or not download:  # The user's own folder is never written to.
        if path.is_file():
            raise ValueError(f"{path} is not the original file: its checksum differs. {advice}.")
        reason = f"{FOLDER_VARIABLE} is set" if given else "download is False"
        raise FileNotFoundError(f"{name} is absent, and {reason}. {advice}.")
    logger.info("Downloading %s to %s.", url, path)
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.sha256}", path.name, path.parent))
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download {name}. {advice}, or as {name} in a folder named by "
            f"{FOLDER_VARIABLE}. The cause: {error}"
        ) from error


def read_r(name: str, download: bool) -> dict[str, Any]:
    """Return the objects in an original file of R's."""
    import rdata

    return rdata.read_rda(locate(name, download), default_encoding="utf-8")
