"""A checksum of a whole netCDF file, stored after the end of its data.

Other programs do not read that far. A file that one of them has written or changed ends with its
data, so it has no checksum that could be out of date. The checksum is tested before HDF5 reads
anything, and so covers the labels and the layout as well as the numbers.
"""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO

_MARK = b"bayesalpha sha256 "
_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_HDF5 = b"\x89HDF\r\n\x1a\n"
# By the version of HDF5's superblock: where it has the size of an address, and its first address.
_LAYOUTS = {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}
_BLOCK = 1 << 20


def _seal_of(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK):
        digest.update(file.read(min(_BLOCK, length - start)))
    return _MARK + digest.digest()


def _end_of_data(file: BinaryIO) -> int | None:
    """Return where HDF5 says that its data end, or None if the file does not begin as HDF5."""
    file.seek(0)
    head = file.read(64)
    if len(head) < 64 or not head.startswith(_HDF5) or head[8] not in _LAYOUTS:
        return None
    size_at, first = _LAYOUTS[head[8]]
    size = head[size_at]
    return int.from_bytes(head[first + 2 * size : first + 3 * size], "little")


def seal(path: Path) -> None:
    """Append the checksum to a file."""
    with path.open("r+b") as file:
        file.write(_seal_of(file, path.stat().st_size))


def is_intact(file: BinaryIO) -> bool:
    """Say whether a file matches its checksum, or never had one."""
    length = max(0, file.seek(0, os.SEEK_END) - _LENGTH)
    file.seek(length)
    ending = file.read()
    has_seal = ending.startswith(_MARK) or _end_of_data(file) == length
    return not has_seal or ending == _seal_of(file, length)
