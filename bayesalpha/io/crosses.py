"""Reading crosses in the layouts of R/qtl and R/qtl2."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.crosses import Cross
from bayesalpha.data.labels import as_unique_ids, logger, name_some, quoted
from bayesalpha.data.x_chromosome import SexError, is_x
from bayesalpha.io.decoding import File, FilePath
from bayesalpha.io.headings import INDIVIDUALS, Column, find_column, refuse_keywords
from bayesalpha.io.maps import as_map
from bayesalpha.io.numbers import Style
from bayesalpha.io.phenotypes import CodesByColumn, as_phenotypes, check_columns
from bayesalpha.io.qtl2 import KINDS, Control, control_file
from bayesalpha.io.sources import Source
from bayesalpha.io.splitting import Row
from bayesalpha.io.tables import Table, open_table, transposed_rows, with_ids_first, without_totals
from bayesalpha.io.titles import filled_width


class _Parts(NamedTuple):
    """What a cross is made of."""

    genotypes: pd.DataFrame
    map: pd.DataFrame
    phenotypes: pd.DataFrame | None


def _rectangle(source: Source) -> list[Row]:
    """Return the rows of a file, which must be equally long."""
    rows = list(source.from_header(wide_titles=False))
    while len(rows) > 4 and 2 * len(rows[0].cells) <= min(len(row.cells) for row in rows[1:4]):
        logger.info("%s, line %d: skipped a title above the header.", source, rows.pop(0).line)
    width = max(filled_width(row.cells) for row in rows)
    if source.separator == " ":
        raise ValueError(f"{source} is not in a layout of R/qtl, whose blank cells need commas.")
    for line, cells in rows:
        if len(cells) < width:
            raise ValueError(
                f"{source}, line {line}: {len(cells)} values, but other rows have {width}."
            )
    return [Row(line, cells[:width]) for line, cells in rows]


def _id_column(names: list[str], id: Column, source: Source) -> int | None:
    if id is not None:
        return find_column(names, id, "id", source)
    return next((k for k, name in enumerate(names) if name.lower() == "id"), None)


def _by_individual(names: list[str], rows: list[Row], place: int | None, source: Source) -> Table:
    """Return a table with its IDs first. Without an ID column, individuals count from one."""
    table = open_table(source, iter(rows), names)
    if place is None:
        numbered = (
            Row(line, [str(k), *cells])
            for k, (line, cells) in enumerate(without_totals(table.rows, 0, source), start=1)
        )
        table = open_table(source, numbered, ["id", *names])
        place = 0
    return with_ids_first(table, place)


def _phenotypes(table: Table, missing: CodesByColumn, decimal: str | None) -> pd.DataFrame:
    found = as_phenotypes(table, missing, decimal)
    return found.set_axis(as_unique_ids(found.index, f"{table.source}: IDs"))


def _second_file(
    source: Source, is_rotated: bool, id: Column, missing: CodesByColumn, decimal: str | None
) -> pd.DataFrame:
    rows = _rectangle(source)
    wanted = id.lower() if isinstance(id, str) else "id"
    if is_rotated and wanted not in map(str.lower, rows[0].cells[1:]):
        rows = transposed_rows(rows)
    if (place := _id_column(rows[0].cells, id, source)) is None:
        raise ValueError(f"{source} needs a column named id, to join it to the genotypes.")
    return _phenotypes(_by_individual(rows[0].cells, rows[1:], place, source), missing, decimal)


def _from_csv(
    source: Source, second: Source | None, id: Column, missing: CodesByColumn, decimal: str | None
) -> _Parts:
    rows = _rectangle(source)
    is_rotated = len(rows[0].cells) > 3 and not rows[0].cells[1]
    rows = transposed_rows(rows) if is_rotated else rows
    first = next((k for k, cell in enumerate(rows[1].cells) if cell), 0) if len(rows) > 3 else 0
    if not first or any(rows[2].cells[:first]) or not all(rows[0].cells):
        raise ValueError(
            f"{source} is not in a layout of R/qtl with a map. It needs rows of names, chromosomes "
            "and positions, in which the last two are blank for the phenotypes or IDs at the left."
        )
    names, chromosomes, positions = (row.cells for row in rows[:3])
    position_line = rows[2].line
    place = _id_column(names[:first], id, source)
    if place is None and second is not None:
        raise ValueError(f"{source} needs a column named id, to join it to the phenotypes.")
    if place is None and (hinted := [name for name in names[:first] if INDIVIDUALS.hint(name)]):
        message = "%s: the IDs are 1, 2, 3 and so on, but %s could be the IDs. Choose with id=."
        logger.warning(message, source, name_some(hinted))
    table = _by_individual(names, rows[3:], place, source)
    count = first + (place is None)
    rows = list(table.rows)
    left = [Row(line, cells[:count]) for line, cells in rows]
    traits = _phenotypes(
        Table(table.header[:count], left[: len(table.sample)], iter(left), source), missing, decimal
    )
    genotypes = pd.DataFrame([row.cells[count:] for row in rows], traits.index, names[first:])
    if second is not None:
        more = _second_file(second, is_rotated, id, missing, decimal)
        if len(unknown := more.index.difference(traits.index)):
            logger.warning(
                "%s: %d IDs have no genotypes: %s.", second, len(unknown), name_some(unknown)
            )
        traits = more.join(traits)
    # Centimorgans have no thousands, so a comma is a decimal mark.
    positions = [cell.replace(",", ".") for cell in positions[first:]]
    lines = range(first + 1, len(names) + 1) if is_rotated else [position_line] * len(positions)
    places = as_map(chromosomes[first:], positions, lines, source, Style(decimal="."), [])
    return _Parts(genotypes, places.set_axis(names[first:]), traits)


def _kind_of(control: Control, kind: str | None, path: FilePath) -> str:
    stated = KINDS.get(control.crosstype)
    if stated is None and (control.crosstype, kind) == ("risib", "ril"):
        return "ril"
    if stated is None:
        advice = " To treat them as selfed, pass kind='ril'." * (control.crosstype == "risib")
        raise ValueError(
            f"{path} has the cross type {quoted(control.crosstype)}, and only {name_some(KINDS)} "
            f"are modelled.{advice}"
        )
    if kind not in (None, stated):
        raise ValueError(f"kind is {kind!r}, but {path} has the cross type {control.crosstype!r}.")
    return stated


def _from_control(control: Control, kind: str, phenotypes: pd.DataFrame | None) -> _Parts:
    numbers, places = control.genotypes(("gmap",))
    letters = np.array(list("-AHBDC" if kind in ("f2", "bc") else "-AB345"), object)
    chromosomes = places["chromosome"]
    if len(control.x_chromosomes) == 1 and not chromosomes.dropna().map(is_x).any():
        places = places.assign(
            chromosome=chromosomes.mask(chromosomes == control.x_chromosomes[0], "X")
        )
    unplaced = numbers.columns.difference(places.dropna().index, sort=False)
    if 0 < len(unplaced) < numbers.shape[1]:  # R/qtl2 leaves them out too.
        logger.warning(
            "Left out %d markers that are not on the map: %s.", len(unplaced), name_some(unplaced)
        )
        numbers = numbers.drop(columns=unplaced)
    genotypes = pd.DataFrame(letters[numbers.to_numpy()], numbers.index, numbers.columns)
    return _Parts(genotypes, places, phenotypes)


def _with_stated_sexes(
    parts: _Parts, kind: str, stated: Mapping[str, Any], options: Mapping[str, Any]
) -> Cross:
    """Return the cross. The autosomes can be mapped even if the file's sexes are of no use."""
    try:
        return Cross(parts.genotypes, parts.map, kind, **stated, **options)
    except SexError as error:
        if not stated:
            raise
        logger.warning("The sexes are not used for the X chromosome. %s", error)
        return Cross(parts.genotypes, parts.map, kind, sex=False, **options)


def read_cross(
    path: FilePath,
    kind: str | None = None,
    *,
    phenotypes: FilePath | None = None,
    id: Column = None,
    missing: CodesByColumn = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Cross:
    """Read a cross in R/qtl's "csv", "csvr", "csvs" or "csvsr" layout, or from R/qtl2's files.

    In R/qtl's layouts the first three rows hold the names, the chromosomes and the positions, and
    the last two are blank for phenotypes. A rotated file, which has them as columns, is recognised.

    Parameters
    ----------
    path : str or path
        A table in one of those layouts, or R/qtl2's control file, or a zip archive that holds one.
    kind : {"bc", "dh", "ril", "f2"}
        A control file states it, so there it may be left out.
    phenotypes : str or path, optional
        The second file of a split layout. Both files then need a column of IDs.
    id : str or int, optional
        The heading of the IDs, or the place of their column, counted from 0. By default it is "id".
    missing : str, number, list or dict, optional
        More codes for a missing call or phenotype. A dict has the codes of single phenotypes.
    decimal, encoding, sheet : str, optional
        As in `read_phenotypes`. `sheet` is that of `path`.
    **options
        `codes`, `step`, `error_rate`, `sex` and `direction`, as in `Cross`. A control file can
        state the last two.

    Returns
    -------
    Cross
        With its `phenotypes`. If there is no column named "id", the IDs are "1", "2" and so on.

    Examples
    --------
    >>> cross = ba.read_cross("listeria.csv", kind="f2")  # doctest: +SKIP
    """
    by_column, everywhere = (missing, None) if isinstance(missing, Mapping) else ({}, missing)
    stated = {}
    if sheet is None and (file := control_file(File(path))) is not None:
        refuse_keywords(path, phenotypes=phenotypes, id=id, codes=options.get("codes"))
        control = Control(file, everywhere, encoding)
        kind = _kind_of(control, kind, path)
        parts = _from_control(control, kind, control.phenotypes(by_column, decimal))
        if kind in ("f2", "bc") and not options.keys() & {"sex", "direction"}:
            stated = control.sexes(parts.phenotypes, with_directions=kind == "f2")
    elif kind is None:
        raise TypeError(f"{path} does not say what kind of cross it is. Pass kind=, such as 'f2'.")
    else:
        second = None if phenotypes is None else Source(phenotypes, encoding)
        parts = _from_csv(Source(path, encoding, sheet), second, id, missing, decimal)
    check_columns(missing, parts.phenotypes, path)
    given = {"missing": everywhere, "phenotypes": parts.phenotypes, **options}
    try:
        return _with_stated_sexes(parts, kind, stated, given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
