"""From the bytes of a file to its lines, in any common encoding and with any line ends."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from bayesalpha.data.labels import logger

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, through gzip if it is compressed."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if zipped else path.open("rb")


def _encoding(path: Path) -> str:
    """Return the encoding: by its mark, else UTF-8 if all of the file is, else Windows-1252."""
    with open_bytes(path) as file:
        chunk = file.read(1 << 20)
        for mark, name in _MARKS:
            if chunk.startswith(mark):
                return name
        if b"\0" in chunk:
            for name, high_bytes in (("utf-16-le", chunk[1::2]), ("utf-16-be", chunk[::2])):
                if high_bytes.count(0) > 0.9 * len(high_bytes) and b"\0\0\0" not in chunk:
                    return name
            raise ValueError(
                f"{path} is a binary file, not delimited text. Save it as CSV or xlsx."
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


@contextlib.contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn the errors of unzipping and decoding into one that names the file."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}.") from None
    except UnicodeError as error:
        raise ValueError(f"{path} is cut short, or needs another encoding=: {error}.") from None


def lines_of(path: Path, encoding: str | None) -> Iterator[str]:
    """Yield the lines. A code page cannot be told from the bytes, so a guess of one is reported."""
    with reporting_damage(path):
        chosen = encoding or _encoding(path)
        guessed = encoding is None and chosen == "cp1252"
        with io.TextIOWrapper(open_bytes(path), chosen) as file:
            for number, line in enumerate(file, start=1):
                if guessed and not line.isascii():
                    guessed, word = (
                        False,
                        next(
                            word for word in line.replace(",", " ").split(" ") if not word.isascii()
                        ),
                    )
                    message = "%s, line %d: read %r as Windows-1252. If it is not, pass encoding=."
                    logger.warning(message, path, number, word.strip()[:40])
                yield line.removeprefix("\ufeff")
