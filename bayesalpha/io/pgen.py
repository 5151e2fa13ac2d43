"""Reading PLINK 2's pgen files through pgenlib."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayesalpha.data.alleles import allele_table
from bayesalpha.data.calls import Calls, compact, in_blocks
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.storage import collect
from bayesalpha.io.limits import GENOTYPES
from bayesalpha.io.plink import beside, if_placed, plink_map, read_ids
from bayesalpha.io.sites import report_skipped
from bayesalpha.io.splitting import Row

_MISSING_DOSAGE = -9


def _sites(reader: Any) -> tuple[list[Row], list[int]]:
    """Return each variant as a row of a bim file, with ALT first, and its number of alleles."""
    rows = []
    counts = []
    GENOTYPES.check("its pvar file", rows=reader.get_variant_ct())
    for k in range(reader.get_variant_ct()):
        chromosome = reader.get_variant_chrom(k).decode()
        name = reader.get_variant_id(k).decode()
        ref, alt = (reader.get_allele_code(k, allele).decode() for allele in (0, 1))
        rows.append(Row(k + 1, [chromosome, name, "0", str(reader.get_variant_pos(k)), alt, ref]))
        counts.append(reader.get_allele_ct(k))
    return rows, counts


def read_pgen(path: Path) -> Genotypes:
    """Return genotypes that count the ALT allele, with their dosages if the file has any."""
    try:
        import pgenlib
    except ImportError:
        raise ImportError(
            f"{path} is a pgen file, which needs pgenlib: pip install 'bayesalpha[pgen]'."
        ) from None
    ids = read_ids(beside(path, ".psam", ".fam"))
    variants = beside(path, ".pvar", ".pvar.zst", ".bim").path

    def rows(reader: Any, kept: list[int]) -> Iterator[Calls]:
        for k in kept:
            dosages = np.empty(len(ids), np.float32)
            reader.read_dosages(k, dosages)
            dosages[dosages == _MISSING_DOSAGE] = np.nan
            yield compact(dosages)

    try:
        with pgenlib.PvarReader(bytes(variants)) as listed:
            sites, counts = _sites(listed)
            kept = [k for k, count in enumerate(counts) if count <= 2]
            with pgenlib.PgenReader(bytes(path), raw_sample_ct=len(ids), pvar=listed) as reader:
                calls = collect(in_blocks(rows(reader, kept)))
    except (RuntimeError, UnicodeError) as error:
        reason = " ".join(str(error).split())[:200]
        raise ValueError(f"{path} cannot be read with its pvar and psam: {reason}") from None
    skipped = [row.cells[1] for row, count in zip(sites, counts, strict=True) if count > 2]
    report_skipped(path, {"with more than two alleles": skipped}, len(kept))
    sites = [sites[k] for k in kept]
    table = plink_map(sites, variants)
    alt, ref = ([row.cells[k] for row in sites] for k in (4, 5))
    alleles = allele_table(alt, ref, 2, table.index)
    return Genotypes._from_calls(calls, ids, table.index, if_placed(table), alleles, (0.0, 2.0))
