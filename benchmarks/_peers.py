"""Running whichever of BGLR, hibayes and JanusX are installed, on one thread.

The first two are R packages. JanusX needs its own environment: set JANUSX_PYTHON to its Python.
"""

import functools
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _cases import SALMON, Case, load

import bayesalpha as ba

SCRIPTS = Path(__file__).resolve().with_name("peers")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "RAYON")}
# A virtual machine can take longer to hand out new memory than a peer takes for its sweeps.
KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 40)}
ENVIRONMENT = os.environ | ONE_THREAD | KEEP_MEMORY
COMMANDS = {
    "BGLR": ["Rscript", str(SCRIPTS / "bglr.R")],
    "hibayes": ["Rscript", str(SCRIPTS / "hibayes.R")],
    "JanusX": [os.environ.get("JANUSX_PYTHON", ""), str(SCRIPTS / "janusx_fit.py")],
}
_ALPHABET = ("bayes_a", "bayes_b", "bayes_cpi")
_METHODS = {"hibayes": (*_ALPHABET, "bayes_r", "lasso"), "JanusX": _ALPHABET}
_ONLY_IN_HIBAYES = ("bayes_r",)


@functools.cache
def is_installed(tool: str) -> bool:
    """Say whether a tool can be loaded."""
    program = COMMANDS[tool][0]
    probe = ["-c", "import janusx"] if tool == "JanusX" else ["-e", f"library({tool})"]
    return (
        bool(program and shutil.which(program))
        and not subprocess.run([program, *probe], capture_output=True).returncode
    )


def peers_for(case: Case) -> list[str]:
    """Return the installed tools that have a case's method."""
    return [
        tool
        for tool in (["hibayes"] if case.method in _ONLY_IN_HIBAYES else COMMANDS)
        if case.method in _METHODS.get(tool, [case.method]) and is_installed(tool)
    ]


@functools.lru_cache(maxsize=1)
def _genotype_file(data: str) -> "tempfile._TemporaryFileWrapper[bytes]":
    """Write float32 dosages, marker by marker, with the marker's mean for a missing call."""
    file = tempfile.NamedTemporaryFile(suffix=".bin")  # noqa: SIM115 (it lives in the cache)
    for calls in load(data)[0].to_pandas().to_numpy().T:
        file.write(np.where(np.isnan(calls), np.nanmean(calls), calls).astype("f4").tobytes())
    file.flush()
    return file


def command(tool: str, case: Case, folder: Path, seed: int, sweeps: list[int]) -> list[str]:
    """Write the input to `folder`, and return the command that makes a run of each length."""
    case.y.to_csv(folder / "y.csv", index=False)
    if case.design is not None:
        case.design.to_csv(folder / "design.csv", index=False)
    settings = case.priors | {"method": case.method, "seed": seed}
    settings |= {"genotypes": _genotype_file(case.data).name}
    settings |= {"response": "ordinal" if case.data == SALMON else "gaussian"}
    pd.DataFrame([settings]).to_csv(folder / "settings.csv", index=False)
    return [*COMMANDS[tool], str(folder), *map(str, sweeps)]


def _run(arguments: list[str]) -> list[float]:
    printed = subprocess.check_output(arguments, env=ENVIRONMENT, text=True)
    return [float(seconds) for seconds in printed.splitlines()[-1].split()]


def _times_of_reports(arguments: list[str]) -> dict[int, float]:
    """Run hibayes, and return when it reported each sweep."""
    times = {}
    with subprocess.Popen(arguments, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout or ():
            if sweep := re.match(r" (\d+) \d+ ", line):
                times[int(sweep[1])] = time.perf_counter()
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, arguments)
    return times


def seconds_per_sweep(tool: str, case: Case, seed: int, sweeps: int) -> float:
    """Return the mean time of the `sweeps` that follow the first ten. Give a multiple of ten.

    It is the difference between a long and a short run, after one that gets the memory for both.
    The set-up of hibayes varies by more than that difference, so it is timed by its reports.
    """
    with tempfile.TemporaryDirectory() as folder:
        if tool == "hibayes":
            times = _times_of_reports(command(tool, case, Path(folder), seed, [10 + sweeps]))
            short, long = times[10], times[10 + sweeps]
        else:
            _, short, long = _run(command(tool, case, Path(folder), seed, [10, 10, 10 + sweeps]))
    if long <= short:
        raise RuntimeError(f"{tool} took {short} s for 10 sweeps, and {long} s for more.")
    return (long - short) / sweeps


def run_hibayes(case: Case, sweeps: int, thin: int, folder: Path) -> None:
    """Write the draws of hibayes's scalars, and its mean genetic values, to a folder."""
    arguments = command("hibayes", case, folder.resolve(), 1, [sweeps, thin])
    subprocess.run(arguments, env=ENVIRONMENT, stdout=subprocess.DEVNULL, check=True)


def bglr_factor_analytic(
    table: pd.DataFrame,
    kinship: pd.DataFrame,
    sweeps: int,
    is_matched: bool,
    folder: Path,
    seed: int,
) -> float:
    """Fit lines by environments with two factors, in a new folder. Return the seconds."""
    folder.mkdir()
    table.to_csv(folder / "y.csv", index=False)
    kinship.loc[table.index, table.index].to_csv(folder / "kinship.csv", index=False)
    settings = {"seed": seed, "matched": int(is_matched)}
    pd.DataFrame([settings]).to_csv(folder / "settings.csv", index=False)
    return _run(["Rscript", str(SCRIPTS / "bglr_trials.R"), str(folder), str(sweeps)])[0]


def bglr_draws(case: Case, sweeps: int) -> pd.DataFrame:
    """Return every fifth draw of BGLR's scalars."""
    with tempfile.TemporaryDirectory() as folder:
        _run(command("BGLR", case, Path(folder), 0, [sweeps]))
        tables = {
            path.stem: pd.read_csv(path, sep=r"\s+", header=None).apply(
                pd.to_numeric, errors="coerce"
            )
            for path in sorted(Path(folder).glob("*.dat"))
        }
    draws = pd.concat({k: v.dropna().reset_index(drop=True) for k, v in tables.items()}, axis=1)
    return draws.set_axis([f"{name}.{k}" for name, k in draws.columns], axis=1)


def hibayes_single_step(
    data: ba.datasets.Dataset, method: str, is_centred: bool, sweeps: int, seed: int
) -> tuple[pd.DataFrame, pd.Series, float]:
    """Run a chain of ssbrm on the first trait. Return its scalars, breeding values and seconds."""
    dosages = data.genotypes.to_pandas().astype(float)
    dosages = dosages.fillna(dosages.mean()).loc[:, dosages.std() > 0.0]
    dosages -= dosages.mean() * is_centred
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data.phenotypes.iloc[:, 0].rename("y").to_csv(folder / "records.csv")
        data.pedigree.fillna("0").to_csv(folder / "pedigree.csv")
        dosages.index.rename("id").to_series().to_csv(folder / "ids.csv", index=False)
        np.ascontiguousarray(dosages.to_numpy().T).tofile(folder / "dosages.bin")
        settings = map(str, (folder, method, sweeps, max(1, sweeps // 2000), seed))
        script = str(SCRIPTS / "hibayes_single_step.R")
        subprocess.run(["Rscript", script, *settings], env=ENVIRONMENT, check=True)
        values = pd.read_csv(folder / "genetic.csv", index_col="id", dtype={"id": str})["gebv"]
        seconds = float((folder / "seconds.txt").read_text())
        return pd.read_csv(folder / "scalars.csv"), values, seconds
