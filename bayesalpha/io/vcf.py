"""Reading VCF and BCF through cyvcf2."""

import collections
import contextlib
import gzip
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table, assumed_ploidy
from bayesalpha.data.calls import Calls, compact, in_blocks, span_of
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.storage import collect
from bayesalpha.io.decoding import File, Text
from bayesalpha.io.limits import GENOTYPES
from bayesalpha.io.sites import report_skipped, unique_names

_BGZIP_START = b"\x1f\x8b\x08\x04"
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_PLAIN_NAME = re.compile(r'[^<>"]+')
_CONTIG = re.compile(r"^##contig=<ID=([^,>]*)")
# CHROM, POS, ID, REF, four more columns, and any FORMAT, in which only the first key may be GT.
_SITE = re.compile(
    r"([^\s,]+)\t\d{1,10}\t[^\t]*\t[^\t]+(?:\t[^\t]*){4}"
    r"(?:$|\t[^\s:]+(?::(?!GT[:\s])[^\s:]+)*\s)",
    re.ASCII,
)


def _check_end(path: Path) -> None:
    with path.open("rb") as file:
        is_bgzip = (start := file.read(14)).startswith(_BGZIP_START) and start.endswith(b"BC")
        file.seek(max(0, path.stat().st_size - len(_BGZIP_END)))
        if is_bgzip and file.read() != _BGZIP_END:
            raise ValueError(f"{path} is cut short: it lacks the block that ends a bgzip file.")


class _Survey:
    """The `lines` of the sites, and the contigs that are `undeclared` in the header.

    htslib lets some damage pass, and crashes on other damage, so the lines are checked first.
    """

    def __init__(self) -> None:
        self.lines = list[int]()
        self.has_blanks = False
        self.undeclared: dict[str, None] = {}

    def add(self, text: Text) -> None:
        declared = set()
        width = 0
        for number, line in enumerate(text, start=1):
            if line.isspace():
                self.has_blanks = True
            elif line.startswith("#") and not width:
                width = 0 if line.startswith("##") else line.count("\t") + 1
                declared.update(_CONTIG.findall(line))
            else:
                contig = _checked_contig(line, width, f"{text.file}, line {number}")
                if contig not in declared:
                    self.undeclared[contig] = None
                self.lines.append(number)


def _checked_contig(line: str, width: int, where: str) -> str:
    """Check the shape of a site's line, and return its contig."""
    GENOTYPES.check(where, columns=width)
    if (count := line.count("\t") + 1) != width:
        raise ValueError(f"{where}: {count} values, but the header has {width}.")
    if not line.endswith("\n") and _ends_early(line):
        raise ValueError(f"{where}: the file is cut short in its last call.")
    if not (site := _SITE.match(line)):
        raise ValueError(f"{where}: its CHROM, POS, REF or FORMAT is not as VCF requires.")
    return site[1]


@contextlib.contextmanager
def _for_htslib(file: File, encoding: str | None) -> Iterator[tuple[Path, _Survey]]:
    """Give a path that htslib can read, and the survey of the file, which is empty for BCF.

    It needs UTF-8, plain or gzipped, and a blank line crashes it. Any other file is copied first.
    """
    _check_end(file.path)
    start = file.start(1 << 16)
    survey = _Survey()
    if start.startswith(b"BCF"):
        if file.member is not None:
            raise ValueError(f"{file} cannot be read inside a zip archive. Unpack it first.")
        collections.deque(file.chunks(GENOTYPES), maxlen=0)  # This checks the limits.
        yield file.path, survey
        return
    text = Text(file, GENOTYPES, encoding)
    survey.add(text)
    with file.path.open("rb") as stored:
        is_plain = stored.read(2) in (b"##", b"\x1f\x8b") and start.startswith(b"##fileformat")
    if is_plain and text.encoding == "utf-8" and b"\n" in start and not survey.has_blanks:
        yield file.path, survey
        return
    with tempfile.TemporaryDirectory() as folder:
        with gzip.open(copy := Path(folder, "copy.vcf.gz"), "wt", 1, "utf-8") as written:
            written.writelines(line for line in text if not line.isspace())
        yield copy, survey


def _ends_early(line: str) -> bool:
    """Say whether the last call is shorter than any other, as it would be if cut."""
    *others, last = [cell.partition(":")[0] for cell in line.split("\t")[9:]] or [""]
    return len(last) < min(map(len, others), default=0)


def _calls(site: Any) -> tuple[Any, float]:
    """Return the counts of the ALT allele in GT, and the ploidy: NaN if that varies."""
    alleles = site.genotype.array()[:, :-1]  # -1 is a missing allele, and -2 pads a lower ploidy.
    if alleles.max() > len(site.ALT):
        raise ValueError(f"a call has allele {alleles.max()}, which the site does not list")
    called = (alleles != -1).all(axis=1) & (alleles >= 0).any(axis=1)
    ploidies = np.unique((alleles[called] >= 0).sum(axis=1)) if called.any() else [2]
    counts = np.where(called, (alleles == 1).sum(axis=1), np.nan).astype(np.float32)
    return counts, float(ploidies[0]) if len(ploidies) == 1 else np.nan


def _imputed(site: Any) -> Any:
    """Return the field DS, with NaN for a sample that lacks it."""
    values = site.format("DS")
    if values.dtype.kind in "SU":  # The header does not declare it.
        texts = values.astype(str)
        return np.where(np.isin(texts, (".", "")), "nan", texts).astype(np.float32)
    if values.dtype.kind != "f":
        raise ValueError("the header does not declare DS as a Float")
    if (np.isinf(values) | (values < 0)).any():
        raise ValueError("a dosage is negative or infinite")
    return values[:, 0]


def _dosages(site: Any, field: str) -> tuple[Any, float | None]:
    """Return the counts of the ALT allele, and the ploidy if the site has GT.

    plink2 leaves DS out where a call is exact, so GT stands in for a DS that is absent.
    """
    if "GT" not in site.FORMAT:
        return _imputed(site), None
    counts, ploidy = _calls(site)
    if field == "GT":
        return counts, ploidy
    imputed = _imputed(site)
    return np.where(np.isnan(imputed), counts, imputed), ploidy


def _why_skipped(site: Any, fields: list[str]) -> str | None:
    if not any(name in site.FORMAT for name in fields):
        return f"without {' or '.join(fields)}"
    if len(site.ALT) > 1:
        return "with more than two alleles"
    if not site.ALT and "GT" in site.FORMAT and site.genotype.array()[:, :-1].max() > 0:
        return "with calls of an allele that has no name"
    return None


class _Sites:
    """Reads the `calls` and `ids`, with a row of facts for each site that is `kept`."""

    def __init__(self, file: File, field: str | None, encoding: str | None) -> None:
        import cyvcf2

        self.kept: list[tuple[Any, ...]] = []
        self.skipped: dict[str, list[str]] = collections.defaultdict(list)
        self._fields = ["GT"] if field == "GT" else ["DS", "GT"]
        self._seen = 0
        with _for_htslib(file, encoding) as (path, survey):
            where = "its header"
            try:
                with contextlib.closing(cyvcf2.VCF(str(path.resolve()))) as reader:
                    # With a new contig, cyvcf2 would overlook an error and use half a record.
                    for contig in filter(_PLAIN_NAME.fullmatch, survey.undeclared):
                        reader.add_to_header(f"##contig=<ID={contig}>")
                    self.ids = list(reader.samples)
                    where = ""
                    self.calls = collect(in_blocks(self._rows(reader))) if self.ids else None
            except MemoryError:
                raise
            except Exception as error:  # cyvcf2 raises plain exceptions.
                line = survey.lines[self._seen : self._seen + 1]
                where = where or (f"line {line[0]}" if line else f"site {self._seen + 1}")
                raise ValueError(
                    f"{file}, {where}: it cannot be read as VCF: {str(error)[:150]}"
                ) from None
        if not self.ids:
            raise ValueError(f"{file} has no samples.")
        if self._seen < len(survey.lines):
            raise ValueError(f"{file}, line {survey.lines[self._seen]}: it cannot be read as VCF.")

    def _rows(self, reader: Any) -> Iterator[Calls]:
        for site in reader:
            place = f"{site.CHROM}:{site.POS}"
            if why := _why_skipped(site, self._fields):
                self.skipped[why].append(site.ID or place)
            else:
                field = next(name for name in self._fields if name in site.FORMAT)
                values, ploidy = _dosages(site, field)
                alleles = site.REF, "".join(site.ALT)
                self.kept.append((site.ID, place, site.CHROM, site.POS, *alleles, ploidy, field))
                yield compact(values)
            self._seen += 1


def read_vcf(file: File, field: str | None, encoding: str | None) -> Genotypes:
    """Return genotypes that count the ALT allele: from GT if `field` says so, else DS or GT."""
    if field not in (None, "GT", "DS"):
        raise ValueError(f"field must be 'GT' or 'DS', not {field!r}.")
    try:
        found = _Sites(file, field, encoding)
    except ImportError:
        raise ImportError(
            f"{file} is a VCF file, which needs cyvcf2: pip install 'bayesalpha[vcf]'."
        ) from None
    calls = found.calls
    ids = found.ids
    sites = found.kept
    report_skipped(file, found.skipped, len(sites))
    table = pd.DataFrame(
        sites, columns=["name", "place", "chromosome", "position", "ref", "alt", "ploidy", "field"]
    )
    table.index = unique_names(
        table["name"], table["place"], table["ref"] + ":" + table["alt"], file
    )
    if field == "DS" and not (table["field"] == "DS").any():
        raise ValueError(f"{file} has no usable markers: no site has DS.")
    is_stated = np.array([site[6] is not None for site in sites])
    ploidy = table["ploidy"].astype(float)
    if not is_stated.all():
        ploidy[~is_stated] = assumed_ploidy(span_of(calls))
    if (varies := ploidy.isna() & is_stated).any():
        mixed = name_some(table.index[varies])
        logger.warning(
            "%s: dosages are plain counts of ALT, although the ploidy varies at %s.", file, mixed
        )
    logger.info(
        "%s: read %s.",
        file,
        " and ".join(f"{name} at {n:,} sites" for name, n in table["field"].value_counts().items()),
    )
    alleles = allele_table(table["alt"], table["ref"], ploidy, table.index)
    return Genotypes._from_calls(
        calls, ids, table.index, table[["chromosome", "position"]], alleles
    )
