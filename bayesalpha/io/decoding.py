"""From the bytes of a file to its lines, however it is packed and encoded."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from bayesalpha.data.labels import logger, name_some, quoted
from bayesalpha.io.limits import MOST_COMPRESSION, Limits

FilePath = str | os.PathLike[str]

ZIP_START = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 1 << 20
_ENOUGH_TO_JUDGE = 1 << 28  # Unpacked bytes, from which the size of the whole file is estimated.
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextlib.contextmanager
def reporting_damage(name: Any) -> Iterator[None]:
    """Turn the errors of unpacking and decoding into one that names the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or cut short: {str(error)[:100]}.") from None
    except UnicodeError as error:
        raise ValueError(f"{name} is cut short, or needs another encoding=: {error}.") from None


def zip_members(path: Path) -> list[str] | None:
    """Return the names of the files in a zip archive, or None for any other file."""
    with path.open("rb") as file:
        if file.read(4) != ZIP_START or not zipfile.is_zipfile(path):
            return None
    with reporting_damage(path), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return [
        name for name in names if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name
    ]


class File:
    """A file that may be compressed, or one `member` of a zip archive."""

    def __init__(self, path: FilePath, member: str | None = None) -> None:
        self.path = Path(path).expanduser()
        self.member = member

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path} ({self.member[-80:]})"

    def chosen(self, member: str | None) -> "File":
        """Return the named or the only file of a zip archive. Any other file is itself."""
        names = None if self.member else zip_members(self.path)
        if names is None:
            if member is not None:
                raise ValueError(f"sheet does not apply to {self}, which has only one table.")
            return self
        found = [name for name in names if member in (None, name, name.rpartition("/")[2])]
        if len(found) != 1:
            raise ValueError(f"{self} holds the files {name_some(names)}. Choose with sheet=.")
        return File(self.path, found[0])

    @contextlib.contextmanager
    def _streams(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Open the file as it is stored, and as it is when unpacked."""
        with reporting_damage(self), contextlib.ExitStack() as stack:
            stored = stack.enter_context(self.path.open("rb"))
            unpacked: Any = stored
            if self.member is not None:
                try:
                    unpacked = stack.enter_context(zipfile.ZipFile(stored).open(self.member))
                except (KeyError, RuntimeError) as error:  # It is absent, or has a password.
                    raise ValueError(f"{self} cannot be opened: {str(error)[:150]}.") from None
            start = unpacked.peek(10)
            for mark, unpack in _UNPACKERS.items():
                if re.match(mark, start):
                    unpacked = stack.enter_context(unpack(unpacked))
            yield stored, unpacked

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the unpacked bytes."""
        with self._streams() as (_, unpacked):
            yield unpacked

    def start(self, count: int = 4096) -> bytes:
        """Return the first unpacked bytes."""
        with self.open() as file:
            return file.read(count)

    def chunks(self, limits: Limits) -> Iterator[bytes]:
        """Yield the unpacked bytes, and stop with an error as soon as they prove too many."""
        with self._streams() as (stored, unpacked):
            packed = self.path.stat().st_size
            size = 0
            first = stored.tell() * bool(self.member)
            if self.member is None:
                limits.check(self, size=packed)
            else:
                with zipfile.ZipFile(self.path) as archive:
                    limits.check(self, size=archive.getinfo(self.member).file_size)
                    packed = archive.getinfo(self.member).compress_size
            while chunk := unpacked.read(_CHUNK):
                size += len(chunk)
                ratio = size / max(stored.tell() - first, 1) if size > _ENOUGH_TO_JUDGE else 0.0
                limits.check(self, size=max(size, ratio * packed / 2))
                if ratio > MOST_COMPRESSION:
                    raise ValueError(
                        f"{self} is too large: it unpacks to more than the limit of "
                        f"{MOST_COMPRESSION} times its size. If it is real, unpack it first."
                    )
                yield chunk


def _marked_encoding(start: bytes, file: File) -> str | None:
    """Return the encoding that the first bytes show, if it is UTF-16 or UTF-32."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" not in start:
        return None
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and b"\0\0\0\0" not in start:
            return name
    raise ValueError(f"{file} is a binary file, not delimited text. Save it as CSV or xlsx.")


def first_text(file: File) -> str:
    """Return the start of a file as text, only to tell its format."""
    start = file.start(1 << 16)
    try:
        encoding = _marked_encoding(start, file) or "utf-8-sig"
    except ValueError:
        return ""
    return start.decode(encoding, errors="replace").replace("\r", "\n").replace("\n\n", "\n")


class Text:
    """The lines of a file. One quick pass first counts them, and checks the limits.

    The encoding is known by its mark, or is UTF-8 if all of the file is, or else Windows-1252.
    """

    def __init__(self, file: File, limits: Limits, encoding: str | None = None) -> None:
        self.file = file
        self.n_lines = 0
        is_utf8 = self._survey(limits)
        known = encoding or _marked_encoding(file.start(), file) or ("utf-8" if is_utf8 else None)
        self._is_unsaid_guess = known is None
        self.encoding = known or "cp1252"

    def _survey(self, limits: Limits) -> bool:
        decoder = codecs.getincrementaldecoder("utf-8")()
        is_utf8 = True
        feeds = returns = line = 0
        for chunk in self.file.chunks(limits):
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r") if b"\r" in chunk else 0
            end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            line = line + len(chunk) if end < 0 else len(chunk) - end
            self.n_lines = max(feeds, returns)
            limits.check(self.file, rows=self.n_lines - 1, line=line)
            if is_utf8:
                try:
                    decoder.decode(chunk)
                except UnicodeDecodeError:
                    is_utf8 = False
        return is_utf8 and not decoder.getstate()[0]

    def __iter__(self) -> Iterator[str]:
        """Yield the lines. A code page cannot be told from the bytes, so a guess is reported."""
        with self.file.open() as stream:
            try:
                lines = io.TextIOWrapper(stream, self.encoding)
            except LookupError:
                raise ValueError(f"encoding={quoted(self.encoding)} is not known.") from None
            for number, line in enumerate(lines, start=1):
                if "\0" in line:
                    raise ValueError(f"{self.file}, line {number}: it is binary, or damaged.")
                if not line.isascii():
                    line = line.replace("\ufeff", "").replace("\N{ZERO WIDTH SPACE}", "")
                    if self._is_unsaid_guess:
                        self._is_unsaid_guess = False
                        word = next(w for w in re.split(r"[ ,;\t\n]", line) if not w.isascii())
                        message = (
                            "%s, line %d: read %s as Windows-1252. If it is not, pass encoding=."
                        )
                        logger.warning(message, self.file, number, quoted(word))
                yield line
