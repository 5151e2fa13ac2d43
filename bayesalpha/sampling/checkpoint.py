"""A folder from which a run can go on.

`run.npz` says what is being sampled. `chain-K.npz` has a chain's position and lists its files of
draws, which are written before it and never changed. Each file appears whole or not at all.
It also has the stage of `until_ess` and its thinning. Each stage has its own files of draws.
"""

import contextlib
import json
import time
import warnings
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.data.labels import logger
from bayesalpha.data.messages import warn
from bayesalpha.io.decoding import FilePath
from bayesalpha.sampling import fingerprint
from bayesalpha.sampling.bases import SINGLE_PRECISION, Bases
from bayesalpha.sampling.chains import Position
from bayesalpha.sampling.evaluation import derived
from bayesalpha.sampling.folder import Folder, check_is_ours
from bayesalpha.sampling.locks import locked
from bayesalpha.sampling.store import Store
from bayesalpha.version import __version__


class Checkpoint:
    """Reads the folder at once. It writes nothing until `begin` has accepted the run."""

    def __init__(self, folder: Folder, interval: float) -> None:
        self._folder = folder
        self._run = folder.run
        self._interval = interval
        names = {chain: f"chain-{chain}.npz" for chain in range(self.settings.get("chains", 0))}
        self._chains = {
            chain: folder.read(name) for chain, name in names.items() if folder.has(name)
        }
        stages: list[list[int]] = [saved.get("stage", [0, 0]) for saved in self._chains.values()]
        self.stage, self.thin = max([[0, 0], *stages])
        for saved in self._chains.values():  # A job may be killed as it begins a stage.
            if saved.get("stage", [0])[0] < self.stage:
                saved |= {"count": 0, "parts": [], "done": 0, "moments": {}, "stride": 1}
        self._unsaved: dict[int, Position] = {}
        self._last_write = time.monotonic()
        self._is_failing = False

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of the run that is there, if any."""
        return self._run.get("settings", {})

    @property
    def spacing(self) -> int:
        """The widest that any chain's draws were stored at."""
        return max((saved["stride"] for saved in self._chains.values()), default=1)

    @property
    def most_draws(self) -> int:
        """The length of the longest chain."""
        return max((chain["count"] for chain in self._chains.values()), default=0)

    @property
    def steps(self) -> list[Any] | None:
        """The form of the steps that last ran, if any did."""
        return next((chain["steps"] for chain in self._chains.values()), None)

    def has_labels_of(self, model: pm.Model) -> bool:
        """Say whether the run that is there, if any, has the model's IDs and dimensions."""
        return not self._run or fingerprint.has_labels(model, self._run["labels"])

    def _part_name(self, chain: int | str, start: int | str, stop: int | str) -> str:
        stage = f"stage-{self.stage}-" * (self.stage > 0)
        return f"{stage}chain-{chain}-draws-{start}-{stop}.npz"

    def _refuse(self, reason: str) -> None:
        raise ValueError(
            f"The checkpoint in {self._folder.path} {reason}. It is untouched: use another folder."
        )

    def _is_rotated_without_notes(self) -> bool:
        """Say whether an earlier release began the run, with other eigenvectors of its kernels."""
        chain = next((chain for chain, saved in self._chains.items() if saved["parts"]), None)
        if "kernels" in self._run or chain is None:
            return False
        first = self._folder.read(self._part_name(chain, *self._chains[chain]["parts"][0]))
        return self._bases.are_rotated_in(first["values"])

    def _check_densities(self, model: pm.Model, run: dict[str, Any]) -> None:
        saved = self._run
        expected = saved["densities"]
        same_pymc = saved["versions"][1] == run["versions"][1]
        rough = [] if same_pymc else [rv.name for rv in model.free_RVs]
        found = fingerprint.densities(model, saved["probe"])
        rounding = fingerprint.rounding_of(model, saved.get("dosage_bits"))
        name = fingerprint.first_difference(expected, found, rough, rounding)
        if name and (changed := self._bases.restated(saved["probe"], saved.get("kernels", {}))):
            restated = fingerprint.densities(model, saved["probe"] | changed)
            restated |= {prior: found[prior] for prior in changed}
            name = fingerprint.first_difference(
                expected, restated, rough, max(rounding, SINGLE_PRECISION)
            )
        elif (
            name
            and self._is_rotated_without_notes()
            and saved["data"] == fingerprint.data_digest(model, as_released=True)
        ):
            observed = {rv.name for rv in model.observed_RVs}
            unchecked = {name: expected[name] for name in observed & expected.keys()}
            name = fingerprint.first_difference(expected, found | unchecked, rough, rounding)
            if name is None:
                warn(
                    "This checkpoint is from an earlier release and another machine, so it was "
                    "checked only in part. Make sure that the model has the same weights, "
                    "covariates and fractional dosages."
                )
        if name:
            self._refuse(f"is of another model or other data: the density of {name!r} differs")

    def _check(self, model: pm.Model, run: dict[str, Any], draws: int) -> None:
        saved = self._run
        for name, value in run["settings"].items():
            if saved["settings"].get(name) != value:
                if name == "until_ess":
                    self._refuse(f"was made {'without' if value else 'with'} until_ess")
                setting = (
                    "another random_seed"
                    if name == "seed"
                    else f"{name}={saved['settings'].get(name)}, not {value}"
                )
                self._refuse(f"was made with {setting}")
        if {k: v.shape for k, v in saved["probe"].items()} != {
            k: v.shape for k, v in run["probe"].items()
        }:
            self._refuse("is of another model or other data: the variables or their sizes differ")
        self._check_densities(model, run)
        same_versions = saved["versions"] == run["versions"]
        if not self.has_labels_of(model):
            self._refuse("is of another model or other data: the labels differ")
        for part in ("data", "steps") if same_versions else ():
            if saved[part] != run[part]:
                self._refuse(f"is of another model or other data: the {part} differ")
        if (most := self.most_draws) > draws:
            self._refuse(f"already has {most} draws of a chain, so draws cannot be {draws}")

    def begin(
        self, model: pm.Model, steps: list[Any], settings: dict[str, Any], store: Store
    ) -> dict[int, Position]:
        """Refuse another run. Put this one's draws in the store, and return its positions."""
        run = {
            "versions": [f"{__version__}+{fingerprint.source_digest()}", metadata.version("pymc")],
            "settings": json.loads(json.dumps(settings)),
            "probe": fingerprint.probe_point(model),
            "labels": fingerprint.labels_digest(model),
            "data": fingerprint.data_digest(model),
            "steps": steps,
            "dosage_bits": 16,
        }
        self._model = model
        self._store = store
        self._steps = steps
        self._bases = Bases(model)
        if not self._run:
            run["densities"] = fingerprint.densities(model, run["probe"])
            run["kernels"] = self._bases.note(run["probe"])
            self._folder.create(run)
            return {}
        self._check(model, run, store.draws)
        positions = {chain: self._load(chain, stored) for chain, stored in self._chains.items()}
        self._folder.remove_leftovers()
        logger.info(
            "Resuming from %s, which has %s draws.",
            self._folder.path,
            " + ".join(map(str, store.counts)),
        )
        return positions

    def _add_new_variables(self, part: dict[str, Any], count: int) -> None:
        """Compute the deterministics that the model has gained since a file was written."""
        whole = {
            name: draws for name, draws in part["values"].items() if part["strides"][name] == 1
        }
        for name in self._store.arrays.keys() - part["values"].keys():
            values = derived(self._model, self._model[name], whole)
            if values is None:
                values = np.full((count, *self._store.arrays[name].shape[2:]), np.nan)
            part["values"][name] = values
            part["strides"][name] = 1

    def _load(self, chain: int, record: dict[str, Any]) -> Position:
        store = self._store
        same_steps = record["steps"] == self._steps
        for start, stop in record["parts"]:
            part = self._folder.read(self._part_name(chain, start, stop))
            self._add_new_variables(part, stop - start)
            for name, array in store.arrays.items():
                stored = part["strides"][name]
                wanted = store.spacing_of(name)
                rows = np.arange(store.rows(name, start), store.rows(name, stop))
                array[chain, rows] = part["values"][name][
                    rows * wanted // stored + -start // stored
                ]
            for arrays, saved in zip(
                store.stats, part["stats"] if same_steps else (), strict=False
            ):
                for key in arrays.keys() & saved.keys():
                    arrays[key][chain, start:stop] = saved[key]
        for name, moments in store.moments.items():
            moments[chain] = record["moments"][name] if record["count"] else 0.0
        store.counts[chain] = record["count"]
        record["moments"] = None
        changed = self._bases.restate_draws(store, chain)
        if "kernels" in record:
            changed = self._bases.restated(record["point"], record["kernels"])
        if not same_steps:
            warnings.warn(
                "The steps have changed since the checkpoint was made, so they go on untuned.",
                stacklevel=5,
            )
        state = record["state"] if same_steps else record["done"]
        return Position(record["done"], record["point"] | changed, state)

    def _save(self, chain: int, position: Position) -> None:
        store = self._store
        before = self._chains.get(chain, {"count": 0, "parts": []})
        start = before["count"]
        stop = store.counts[chain]
        parts = before["parts"]
        if stop > start:
            part = {
                "strides": {name: store.spacing_of(name) for name in store.arrays},
                "values": {
                    k: v[chain, store.rows(k, start) : store.rows(k, stop)]
                    for k, v in store.arrays.items()
                },
                "stats": [
                    {key: array[chain, start:stop] for key, array in step_stats.items()}
                    for step_stats in store.stats
                ],
            }
            self._folder.write(self._part_name(chain, start, stop), part)
            parts = [*parts, [start, stop]]
        summary = {"count": stop, "parts": parts, "stride": store.spacing, "steps": self._steps}
        summary["stage"] = [self.stage, self.thin]
        moments = {name: by_chain[chain] for name, by_chain in store.moments.items()}
        details = {"moments": moments, "kernels": self._bases.note(position.point)}
        self._folder.write(f"chain-{chain}.npz", summary | position._asdict() | details)
        self._chains[chain] = summary

    def begin_stage(
        self, stage: int, thin: int, store: Store, positions: dict[int, Position]
    ) -> None:
        """Drop the draws, and go on from these positions with another thinning."""
        outdated = list(self._folder.path.glob(self._part_name("*", "*", "*")))
        self.stage = stage
        self.thin = thin
        self._store = store
        self._chains = {}
        self._unsaved = dict(positions)
        self.flush()
        for path in () if self._unsaved else outdated:
            with contextlib.suppress(OSError):
                path.unlink()

    def note(self, chain: int, position: Position) -> None:
        """Take a chain's newest position, and save if it is time."""
        self._unsaved[chain] = position
        if time.monotonic() - self._last_write >= self._interval:
            self.flush()

    def flush(self) -> None:
        """Save every chain that has moved. If the disk refuses, warn and try again later."""
        try:
            for chain in list(self._unsaved):
                self._save(chain, self._unsaved[chain])
                del self._unsaved[chain]
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                message = f"The checkpoint keeps what it had, and sampling goes on. {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            self._is_failing = True
        self._last_write = time.monotonic()


@contextlib.contextmanager
def opened(folder: FilePath | None, interval: float) -> Iterator[Checkpoint | None]:
    """Yield the checkpoint in a folder, if one is given, and keep other jobs out of it."""
    if folder is None:
        yield None
        return
    path = Path(folder).expanduser().resolve()
    check_is_ours(path)
    path.mkdir(parents=True, exist_ok=True)
    with locked(path):
        yield Checkpoint(Folder(path), interval)
