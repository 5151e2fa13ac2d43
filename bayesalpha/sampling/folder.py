"""The files of a checkpoint: JSON in which any value can be an array, stored as npz.

Each file names its run and itself, so that one from elsewhere is refused. The zip format gives each
array a checksum.
"""

import json
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bayesalpha.sampling.files import check_version, replacing

FORMAT_VERSION = 3
_RUN = "run.npz"
_ARRAY = "__array__"


def _write(path: Path, content: Any) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> dict[str, str]:
        arrays[name := f"array_{len(arrays)}"] = np.asarray(array)
        return {_ARRAY: name}

    text = np.frombuffer(json.dumps(content, default=set_aside).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, content=text, **arrays)


def _read(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            # NumPy stops at the end of an array, which may be before its checksum is tested.
            if archive.testzip() is not None:
                raise ValueError("its checksum does not match its content.")
        with np.load(path, allow_pickle=False) as arrays:
            return json.loads(
                arrays["content"].tobytes(),
                object_hook=lambda item: arrays[item[_ARRAY]] if _ARRAY in item else item,
            )
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise ValueError(f"The checkpoint's file {path} is missing or damaged: {error}") from None


def check_is_ours(path: Path) -> None:
    """Refuse a path that holds anything but a checkpoint."""
    has_files = any(not entry.name.startswith(".") for entry in path.glob("*"))
    if path.is_file() or (has_files and not (path / _RUN).exists()):
        raise ValueError(f"checkpoint: {path} is not a checkpoint, and not an empty folder.")


class Folder:
    """`run` is the content of `run.npz`, and is empty for a new folder.

    The files of format 1 do not name their run. The first write upgrades `run.npz`, which then
    lists them as `unmarked`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.run: dict[str, Any] = _read(path / _RUN) if self.has(_RUN) else {}
        if self.run:
            check_version(self.run.get("format"), FORMAT_VERSION, path)
        self._is_format_1 = self.run.get("format") == 1
        self._identity = self.run.get("identity", uuid.uuid4().hex)
        self._unmarked = self.run.get("unmarked", [])
        if self._is_format_1:
            self._unmarked = sorted(entry.name for entry in path.glob("chain-*.npz"))

    def has(self, name: str) -> bool:
        """Say whether there is a file of this name."""
        return (self.path / name).exists()

    def create(self, run: dict[str, Any]) -> None:
        """Say what is being sampled."""
        marks = {"format": FORMAT_VERSION, "identity": self._identity, "unmarked": self._unmarked}
        _write(self.path / _RUN, run | marks)

    def read(self, name: str) -> dict[str, Any]:
        """Return the content of one of this run's files."""
        content = _read(self.path / name)
        mark = content.pop("mark", None)
        if mark != [self._identity, name] and not (mark is None and name in self._unmarked):
            raise ValueError(
                f"The checkpoint's file {self.path / name} is from another run or another chain. "
                "Restore the folder from a copy, or start again in a new one."
            )
        return content

    def write(self, name: str, content: dict[str, Any]) -> None:
        """Write a file, which appears whole or not at all."""
        if self._is_format_1:
            self.create(self.run)
            self._is_format_1 = False
        _write(self.path / name, content | {"mark": [self._identity, name]})

    def remove_leftovers(self) -> None:
        """Remove what a killed job left half written."""
        for leftover in self.path.glob(".*.partial"):
            leftover.unlink(missing_ok=True)
