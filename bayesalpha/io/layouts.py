"""Tables of individuals in the layouts of PLINK and TASSEL, each with its code for missing."""

import itertools
from collections.abc import Iterator

from bayesalpha.io.columns import key
from bayesalpha.io.plink import FAM_COLUMNS, individual_ids
from bayesalpha.io.text import FilePath, Numbers, Row, Source, Table, as_table


def _tassel_header(
    header: list[str], rows: Iterator[Row], source: Source
) -> tuple[list[str], Iterator[Row]]:
    """Return the names of the columns, joined from the lines that TASSEL gives to them."""
    if "<phenotype>" in (title.lower() for title in source.titles):  # This line has their types.
        return next(rows, Row(0, header)).cells, rows
    lines = [header]
    for row in rows:
        if not row.cells[0].startswith("<"):
            rows = itertools.chain([row], rows)
            break
        lines.append(row.cells)
    parts = []
    for cells in lines:
        if not cells[0].lower().startswith(("<use", "<format")):
            parts.append(
                cells[
                    1
                    + next(
                        k
                        for k, cell in enumerate(cells)
                        if cell.endswith(">") or k == len(cells) - 1
                    ) :
                ]
            )
    return ["taxa", *map("_".join, zip(*parts, strict=False))], rows


def _plink_header(cells: list[str], source: Source) -> list[str] | None:
    """Return a header for a file of PLINK's that has none."""
    numbers = Numbers([], source.separator)
    if source.path.suffix == ".fam" and len(cells) == len(FAM_COLUMNS):
        return list(FAM_COLUMNS)
    is_named = source.path.suffix in (".pheno", ".phe", ".phen", ".cov", ".covar")
    has_two_ids = (
        len(cells) > 2 and (is_named or cells[0] in (cells[1], "0")) and source.separator in " \t"
    )
    if has_two_ids and all(numbers.parse(cell) is not None for cell in cells[2:]):
        return ["FID", "IID", *(f"PHENO{k}" for k in range(1, len(cells) - 1))]
    return None


def open_individuals(
    path: FilePath, encoding: str | None, sheet: str | None
) -> tuple[Table, list[int]]:
    """Return a table with its IDs first, and the codes for missing that its format has."""
    source = Source(path, encoding, sheet)
    first = next(rows := source.from_header())
    if first.cells[0].startswith("<") or "<phenotype>" in (
        title.lower() for title in source.titles
    ):
        return as_table(*_tassel_header(first.cells, rows, source), source), [-999]
    header = _plink_header(first.cells, source)
    table = as_table(
        header or first.cells, itertools.chain([first], rows) if header else rows, source
    )
    keys = list(map(key, table.header))
    if keys[:2] != ["iid", "fid"]:
        return table, [-9] * (table.header[0] == "#IID")
    own = list(table.rows)
    ids = individual_ids([row.cells[1] for row in own], [row.cells[0] for row in own], source.path)
    # A family's ID is worth a column only if it says more than the individual's.
    start = 2 if all(row.cells[1] in (row.cells[0], "0") for row in own) else 1
    if ids != [row.cells[0] for row in own]:
        for row, k in itertools.product(
            own, (k for k, name in enumerate(keys) if name in ("pat", "mat"))
        ):
            row.cells[k] = row.cells[k] if row.cells[k] == "0" else f"{row.cells[1]}_{row.cells[k]}"
    renamed = (
        Row(line, [label, *cells[start:]]) for (line, cells), label in zip(own, ids, strict=True)
    )
    return Table([table.header[0], *table.header[start:]], renamed, table.separator), [-9]
