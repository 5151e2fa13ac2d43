"""R/qtl2's files: a control file in YAML or JSON that names the tables, alone or in a zip."""

import json
import posixpath
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id, as_unique_ids, as_unique_labels, logger, name_some, quoted
from bayesalpha.data.missing import MISSING_WORDS, MissingCodes, as_codes, trusts_values
from bayesalpha.io.decoding import File, Text, zip_members
from bayesalpha.io.limits import TABLES
from bayesalpha.io.maps import as_map
from bayesalpha.io.phenotypes import as_phenotypes
from bayesalpha.io.sources import Source
from bayesalpha.io.tables import Columns, Table, open_table, transposed_rows, with_ids_first

_SUFFIXES = (".yaml", ".yml", ".json")
_CONTROL_FILES = TABLES._replace(size=10**6)
# The numbers are R/qtl's: AA, AB, BB, not BB and not AA. Inbred lines have 1 for AA and 2 for BB.
_DEFAULT_CODES = {"A": "1", "H": "2", "B": "3", "D": "4", "C": "5"}
KINDS = {"bc": "bc", "f2": "f2", "riself": "ril", "dh": "dh", "haploid": "dh"}


def control_file(file: File) -> File | None:
    """Return the control file that `file` is or holds, or else None."""
    if file.path.suffix.lower() in _SUFFIXES:
        return file
    names = zip_members(file.path) or []
    found = [name for name in names if name.endswith(_SUFFIXES[:2])]
    found = found or [name for name in names if name.endswith(".json")]
    if len(found) > 1:
        raise ValueError(f"{file} has several control files: {name_some(found)}.")
    return File(file.path, found[0]) if found else None


class Control:
    """The tables that a control file names."""

    def __init__(self, file: File, missing: MissingCodes, encoding: str | None) -> None:
        import yaml

        self._file = file
        self._missing = missing
        self._encoding = encoding
        text = "".join(Text(file, _CONTROL_FILES, encoding))
        try:
            # The base loader makes only text, lists and dicts, so a genotype "NO" stays text.
            is_json = text.lstrip().startswith("{")
            self._fields = json.loads(text) if is_json else yaml.load(text, yaml.BaseLoader)
        except (yaml.YAMLError, ValueError, RecursionError) as error:
            reason = " ".join(str(error).split())[:150]
            raise ValueError(f"{file} cannot be read as YAML or JSON: {reason}") from None
        if not isinstance(self._fields, dict) or not (
            self._list("crosstype") and self._list("geno")
        ):
            raise ValueError(
                f"{file} is not a control file of R/qtl2: it needs crosstype and geno."
            )
        self.crosstype = self._list("crosstype")[0]
        self.x_chromosomes = self._list("x_chr")
        self._absent = [*self._list("na.strings"), *map(str, as_codes(missing))]

    def _list(self, name: str) -> list[str]:
        """Return a field as a list of text, whether it has one value or several."""
        given = self._fields.get(name)
        values = given if isinstance(given, list) else [] if given in (None, "") else [given]
        if any(isinstance(value, list | dict) for value in values):
            raise ValueError(f"{self._file}: {name} must be a word, or a list of words.")
        return [str(value) for value in values]

    def _source(self, name: str) -> Source:
        if self._file.member is not None:
            inside = posixpath.join(posixpath.dirname(self._file.member), name)
            return Source(File(self._file.path, posixpath.normpath(inside)), self._encoding)
        if len(name) > 255 or not (path := self._file.path.parent / name).is_file():
            raise ValueError(f"{self._file} names the file {quoted(name)}, which is not beside it.")
        return Source(path, self._encoding)

    def _tables(self, section: str, names: list[str] | None = None) -> list[Table]:
        """Return the tables of a section. Their first column has the labels, by the format."""
        is_turned = [word.lower() for word in self._list(f"{section}_transposed")] in (
            ["true"],
            ["yes"],
        )
        comments, tables = tuple(self._list("comment.char") or "#"), []
        for source in map(self._source, names or self._list(section)):
            rows = (row for row in source.rows if not row.cells[0].startswith(comments))
            if (header := next(rows, None)) is None:
                raise ValueError(f"{source} is empty.")
            TABLES.check(source, columns=len(header.cells), cells=len(header.cells) * source.n_rows)
            table = open_table(source, rows, header.cells)
            if is_turned:
                table = open_table(
                    source,
                    iter(transposed_rows([header._replace(cells=table.header), *table.rows])),
                )
            tables.append(with_ids_first(table, 0, str if section.endswith("map") else as_id))
        return tables

    def _codes(self) -> dict[str, int]:
        given = self._fields.get("genotypes", _DEFAULT_CODES)
        is_plain = isinstance(given, dict) and all(isinstance(x, str | int) for x in given.values())
        if not is_plain or not all(str(x) in _DEFAULT_CODES.values() for x in given.values()):
            raise ValueError(f"{self._file}: genotypes must give each code a number from 1 to 5.")
        absent = [*MISSING_WORDS, *map(str.upper, MISSING_WORDS), *self._absent]
        return dict.fromkeys(absent, 0) | {code: int(number) for code, number in given.items()}

    def _numbers(self, table: Table) -> pd.DataFrame:
        codes = self._codes()
        ids = []
        rows = []
        others = dict[str, int]()
        for _, (label, *cells) in table.rows:
            numbers = np.array([codes.get(cell, -1) for cell in cells], np.int8)
            for k in np.flatnonzero(numbers < 0):
                others[cells[k]] = others.get(cells[k], 0) + 1
            ids.append(label)
            rows.append(numbers.clip(0))
        if others:  # As R/qtl2 does, for example with the few heterozygotes of inbred lines.
            message = (
                "%s: %d calls are read as missing, because the control file lacks their codes: %s."
            )
            logger.warning(message, table.source, sum(others.values()), name_some(others))
        return pd.DataFrame(rows, as_unique_ids(ids, f"{table.source}: IDs"), table.header[1:])

    def _map(self, section: str) -> pd.DataFrame:
        parts = []
        for table in self._tables(section):
            if len(table.header) < 3:
                raise ValueError(f"{table.source} must have markers, chromosomes and positions.")
            cells = Columns(table.rows, len(table.header))
            places = as_map(
                cells[1], cells[2], cells.lines, table.source, table.style(None), self._absent
            )
            parts.append(places.set_axis(cells[0]))
        if not parts:
            raise ValueError(f"{self._file} names no {section}.")
        return pd.concat(parts)

    def genotypes(self, maps: tuple[str, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the calls as R/qtl's numbers, with 0 if missing, and the first of `maps`."""
        numbers = (
            pd.concat(map(self._numbers, self._tables("geno")), axis=1).fillna(0).astype(np.int8)
        )
        numbers.columns = as_unique_labels(numbers.columns, f"{self._file}: marker names", "marker")
        return numbers, self._map(next(filter(self._list, maps), maps[0]))

    def phenotypes(
        self, by_column: Mapping[str, MissingCodes], decimal: str | None
    ) -> pd.DataFrame | None:
        """Return the traits and then the covariates, by ID."""
        # The control file lists its codes, so a value that looks like one gets only a warning.
        codes = [] if trusts_values(self._missing) else ["NA", *self._absent]
        parts = []
        for table in (*self._tables("pheno"), *self._tables("covar")):
            given = {name: [*codes, *as_codes(by_column.get(name))] for name in table.header}
            given |= {name: [] for name, listed in by_column.items() if trusts_values(listed)}
            part = as_phenotypes(table, given, decimal)
            parts.append(part.set_axis(as_unique_ids(part.index, f"{table.source}: IDs")))
        if not parts:
            return None
        joined = pd.concat(parts, axis=1)
        return joined.set_axis(
            as_unique_labels(joined.columns, f"{self._file}: columns", "column"), axis=1
        )

    def _first_column(self, section: str, name: str) -> pd.Series:
        (table,) = self._tables(section, [name])
        rows = [row.cells for row in table.rows if len(row.cells) > 1]
        ids = as_unique_ids([cells[0] for cells in rows], f"{table.source}: IDs")
        column = pd.Series([cells[1] for cells in rows], ids, object)
        return column.mask(column.isin(["", "NA", *self._absent]))

    def _coded_column(self, section: str, covariates: pd.DataFrame | None) -> pd.Series | None:
        """Return the covariate or the file that a section names, in the terms that it gives."""
        field = self._fields.get(section)
        field = {"file": field} if isinstance(field, str) and field else field
        if not isinstance(field, dict):
            return None
        column = None
        if isinstance(name := field.get("file"), str):
            try:
                column = self._first_column(section, name)
            except ValueError as error:  # The autosomes can be mapped without it.
                logger.warning("%s is not used. %s", section, error)
                return None
        elif covariates is not None and str(field.get("covar")) in covariates.columns:
            column = covariates[str(field["covar"])].astype(object)
        if column is None:
            logger.warning("%s: %s names no file and no covariate.", self._file, section)
            return None
        meanings = {as_id(code): str(meaning) for code, meaning in field.items()}
        return column.map(lambda code: meanings.get(as_id(code), code), na_action="ignore")

    def sexes(self, covariates: pd.DataFrame | None, with_directions: bool) -> dict[str, pd.Series]:
        """Return the `sex` and the `direction` of a `Cross`, as far as the file states them."""
        sex = self._coded_column("sex", covariates) if self.x_chromosomes else None
        if sex is None:
            return {}
        direction = self._coded_column("cross_info", covariates) if with_directions else None
        return {"sex": sex} if direction is None else {"sex": sex, "direction": direction}
