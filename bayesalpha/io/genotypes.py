"""Reading genotypes, in whichever format a file has."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.io.decoding import open_bytes, reporting_damage
from bayesalpha.io.genotype_tables import read_table
from bayesalpha.io.maps import read_map
from bayesalpha.io.plink import MAGIC, read_bed
from bayesalpha.io.text import FilePath, MissingCodes, open_table
from bayesalpha.io.vcf import read_vcf


def _locate(path: Path) -> Path:
    """Return the bed file for the stem of PLINK's three files, or for either of the other two."""
    if path.suffix in (".bim", ".fam"):
        return path.with_suffix(".bed")
    stem = path.with_name(path.name + ".bed")
    return stem if not path.exists() and stem.exists() else path


def read_genotypes(
    path: FilePath,
    map: pd.DataFrame | FilePath | None = None,
    *,
    missing: MissingCodes = None,
    markers_in_rows: bool | None = None,
    field: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Genotypes:
    """Read genotypes, with the map and the alleles if the file has them.

    Parameters
    ----------
    path : str or path
        PLINK bed or raw, VCF or BCF, HapMap, or a table of dosages or of calls in letters. The
        format is known by the content, and text may be gzipped. A bed file of more than 250 million
        calls is read as it is needed, so it must stay in place.
    map : DataFrame or path, optional
        Indexed by marker, with `chromosome` and `position`. It replaces the file's own.
    missing : str, number or list of them, optional
        In a table, codes for a missing call, besides blanks, "NA" and the like. By default a value
        that looks like such a code, such as -9, is an error; `[]` says that there are none.
    markers_in_rows : bool, optional
        In a table. By default they are in columns, unless the first heading is "marker", "snp" or
        the like, there are columns of chromosomes or alleles, or the rows are those of `map`.
    field : {"GT", "DS"}, optional
        In a VCF file, read the calls or the dosages. By default, dosages where a site has them.
    encoding, sheet : str, optional
        As in `read_phenotypes`.

    Examples
    --------
    >>> genotypes = ba.read_genotypes("pine.bed")  # doctest: +SKIP
    >>> genotypes = ba.read_genotypes("genotypes.csv.gz", "map.csv", missing=-9)  # doctest: +SKIP
    """
    path = _locate(Path(path).expanduser())
    places: Any = map if map is None or isinstance(map, pd.DataFrame) else read_map(map)
    if path.suffix in (".ped", ".tped", ".pgen", ".bgen"):
        raise ValueError(f"{path}: this format is not read. Convert it with plink --make-bed.")
    if field not in (None, "GT", "DS"):
        raise ValueError(f"field must be 'GT' or 'DS', not {field!r}.")
    with reporting_damage(path), open_bytes(path) as file:
        start = file.read(16)
    is_bed, is_vcf = (
        start.startswith(MAGIC) or path.suffix == ".bed",
        start.startswith((b"##fileformat=VCF", b"BCF\x02")),
    )
    given: dict[str, Any] = {"field": None if is_vcf else field}
    if is_bed or is_vcf:
        given |= {"missing": missing, "markers_in_rows": markers_in_rows}
    for keyword in (name for name, value in given.items() if value is not None):
        raise TypeError(f"{keyword} does not apply to the format of {path}.")
    if is_bed:
        return Genotypes(read_bed(path), places)
    if is_vcf:
        return Genotypes(read_vcf(path, field), places)
    return Genotypes(
        read_table(open_table(path, encoding, sheet), path, missing, markers_in_rows, places),
        places,
    )
