"""Data frames, matrices and named vectors in R's rds and RData files. No code in them is run."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.calls import blocks
from bayesalpha.data.labels import name_some, quoted
from bayesalpha.data.memory import require_memory
from bayesalpha.io.decoding import File
from bayesalpha.io.limits import R_FILES, TABLES
from bayesalpha.io.splitting import Row

_START = re.compile(rb"(RD[ABX][23]\n)?(X\n\0\0\0[\2\3]|A\n[23]\n\d+\n|B\n[\2\3]\0\0\0)")
_VECTORS = ("LGL", "INT", "REAL", "STR")
_NO_INTEGER64 = -(2**63)


class RTable(NamedTuple):
    """A table, and whether R had names for its rows and for its columns."""

    values: pd.DataFrame
    has_names: tuple[bool, bool]


def is_r_file(file: File) -> bool:
    """Say whether a file was written by R's save or saveRDS."""
    return bool(_START.match(file.start(32)))


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the values of a pairlist, which is how R stores attributes."""
    while node is not None and node.info.type.name == "LIST":
        tag = node.tag.referenced_object or node.tag
        yield tag.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


class _Objects:
    """Turns rdata's parsed objects into tables. Its own converter loses a text matrix's shape."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def _text(self, node: Any) -> str | None:
        from rdata.parser import CharFlags

        if node.value is None:
            return None
        marked = {CharFlags.UTF8: "utf-8", CharFlags.LATIN1: "latin-1"}
        encoding = next((name for flag, name in marked.items() if node.info.gp & flag), None)
        return node.value.decode(encoding or self._encoding).replace("\0", "").strip()

    def _labels(self, node: Any) -> list[Any] | None:
        is_vector = node is not None and node.info.type.name in _VECTORS
        return list(self._vector(node)) if is_vector else None

    def _vector(self, node: Any) -> Any:
        """Return numbers as floats and the rest as text, as write.csv would show it."""
        kind = node.info.type.name
        attributes = dict(_pairs(node.attributes))
        if kind == "STR":
            return np.array([self._text(value) for value in node.value], object)
        classes = self._labels(attributes.get("class")) or []
        if "integer64" in classes:
            whole = np.asarray(node.value, np.float64).view(np.int64).tolist()
            return np.array(
                [None if value == _NO_INTEGER64 else str(value) for value in whole], object
            )
        values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
        if kind == "LGL" or "factor" in classes:
            levels = self._labels(attributes.get("levels")) or ["FALSE", "TRUE"]
            places = np.nan_to_num(values + (kind == "LGL")).astype(int)
            return np.array([None, *levels], object)[places]
        if "Date" in classes or "POSIXct" in classes:
            times = pd.to_datetime(values, unit="D" if "Date" in classes else "s")
            return np.where(times.isna(), None, times.astype(str))
        return values

    def names_of_tables(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        """Yield the tables in an object. Those inside a list are named as in R: list$table."""
        kind = node.info.type.name
        attributes = dict(_pairs(node.attributes))
        is_frame = "data.frame" in (self._labels(attributes.get("class")) or [])
        is_matrix = "dim" in attributes and len(attributes["dim"].value) == 2
        is_named_vector = "names" in attributes and "dim" not in attributes
        if kind == "VEC" and not is_frame:
            names = self._labels(attributes.get("names")) or range(1, len(node.value) + 1)
            for inner, value in zip(names, node.value, strict=True):
                yield from self.names_of_tables(f"{name}${inner}" if name else str(inner), value)
        elif is_frame or (kind in _VECTORS and (is_matrix or is_named_vector)):
            yield name, node

    def table(self, name: str, node: Any) -> RTable:
        """Return a data frame, a matrix or a named vector as a table."""
        attributes = dict(_pairs(node.attributes))
        names = self._labels(attributes.get("names"))
        if node.info.type.name == "VEC":
            for column, value in zip(names or [], node.value, strict=True):
                shape = dict(_pairs(value.attributes)).get("dim")
                if value.info.type.name not in _VECTORS or (shape and shape.value[1:].prod() > 1):
                    raise ValueError(f"the column {quoted(column)} is a list or a matrix")
            values = pd.DataFrame(dict(enumerate(map(self._vector, node.value))))
            rows = self._labels(attributes.get("row.names"))
            columns = names
            if rows and pd.isna(rows[0]):  # R's short form of 1, 2, 3 and so on.
                rows = None
        elif "dim" in attributes:
            shape = tuple(attributes["dim"].value)
            values = pd.DataFrame(self._vector(node).reshape(shape, order="F"), copy=False)
            given = attributes.get("dimnames")
            rows, columns = map(self._labels, given.value) if given else (None, None)
        else:
            values = pd.DataFrame(self._vector(node))
            rows = names
            columns = [name or "value"]
        values.index = rows or range(1, len(values) + 1)
        values.columns = columns or [f"V{k + 1}" for k in range(values.shape[1])]
        return RTable(values, (bool(rows) or node.info.type.name == "VEC", bool(columns)))


def _parse(data: bytes) -> Any:
    from rdata import parser

    def limited(expand: Any) -> Any:
        def sequence(state: Any) -> Any:  # R stores 1:1e9 in a few bytes.
            TABLES.check("a sequence", rows=state.value[0])
            return expand(state)

        return sequence

    forms = {
        name: limited(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # It asks for the file's extension.
        return parser.parse_data(data, altrep_constructor_dict=forms)


def r_table(file: File, name: str | None, encoding: str | None) -> RTable:
    """Return the only table in a file, or the one of that `name`."""
    size = sum(map(len, file.chunks(R_FILES)))
    require_memory(5.0 * size, str(file), "Save only the table that you need.")
    data = file.start(size)
    try:
        parsed = _parse(data)
        objects = _Objects(encoding or parsed.extra.encoding or "utf-8")
        named = _pairs(parsed.object) if data.startswith(b"RD") else [("", parsed.object)]
        tables = dict(found for pair in named for found in objects.names_of_tables(*pair))
        chosen = next(iter(tables)) if name is None and len(tables) == 1 else name
        if chosen in tables:
            return objects.table(chosen, tables[chosen])
    except MemoryError:
        raise
    except Exception as error:  # rdata's errors have no common class.
        raise ValueError(f"{file} cannot be read as a file of R's: {str(error)[:150]}.") from None
    if not tables:
        raise ValueError(f"{file} holds no data frame, matrix or named vector.")
    more = f", {name_some(list(tables)[5:])}" if len(tables) > 5 else ""
    raise ValueError(f"{file} holds {name_some(list(tables)[:5])}{more}. Choose with sheet=.")


def _spelling(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(value)


def _spelled(values: Any) -> Any:
    """Return an array as text. Each distinct value is spelled once."""
    places, distinct = pd.factorize(values.ravel())
    texts = map(_spelling, distinct.tolist())
    return np.array([*texts, "NA"], object)[places].reshape(values.shape)


def r_rows(table: RTable) -> Iterator[Row]:
    """Yield the rows as R's write.csv would write them, with the row names first."""
    values = table.values
    yield Row(1, ["", *_spelled(values.columns.to_numpy(object))])
    names = _spelled(values.index.to_numpy(object))
    for block in blocks(*values.shape):
        rows = _spelled(values.iloc[block].to_numpy()).tolist()
        for k, cells in enumerate(rows, start=block.start):
            yield Row(k + 2, [names[k], *cells])
