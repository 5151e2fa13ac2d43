"""The headings by which columns are known, in any letter case and with any punctuation."""

import re

# In order of preference.
INDIVIDUAL = ("id", "iid", "taxa", "sampleid", "individualid", "animalid", "individual", "indiv")
MARKER = (
    "marker",
    "markers",
    "markerid",
    "markername",
    "snp",
    "snps",
    "snpid",
    "snpname",
    "rs",
    "rsid",
    "locus",
    "variant",
)
CHROMOSOME = ("chromosome", "chrom", "chr", "lg", "linkagegroup")
POSITION = (
    "position",
    "pos",
    "bp",
    "mb",
    "mbp",
    "cm",
    "posbp",
    "posmb",
    "poscm",
    "positionbp",
    "positionmb",
    "positioncm",
)


def key(heading: str) -> str:
    """Return a heading in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", heading).lower()
