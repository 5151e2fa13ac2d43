"""Jobs as users have them: with missing calls, fractional dosages and field designs."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba


@dataclass(frozen=True)
class Job:
    """The arguments of a factory. `data` has a row for each record of y."""

    dosages: pd.DataFrame
    y: pd.Series
    formula: str | None = None
    data: pd.DataFrame | None = None

    def model(self, factory: Any = ba.bayes_cpi, **options: Any) -> pm.Model:
        """Return the model."""
        design = {"formula": self.formula, "data": self.data} if self.formula else {}
        return factory(self.dosages, self.y, **design, **options)

    def with_missing(self, share: float) -> "Job":
        """Return the job with a share of its calls missing at random."""
        absent = np.random.default_rng(0).random(self.dosages.shape) < share
        return replace(self, dosages=self.dosages.mask(absent))

    def with_fractions(self) -> "Job":
        """Return the job with dosages of three decimals, none of which need be whole."""
        errors = np.abs(np.random.default_rng(0).normal(0.0, 0.05, self.dosages.shape))
        return replace(self, dosages=(self.dosages + errors * np.sign(1.5 - self.dosages)).round(3))


@functools.cache
def mice(formula: str | None = None) -> Job:
    """Return the 1,594 mice that have a record of HDL cholesterol."""
    data = ba.datasets.load_mice()
    records = data.phenotypes.dropna(subset="hdl")
    y = (records["hdl"] - records["hdl"].mean()) / records["hdl"].std()
    dosages = data.genotypes.to_pandas().loc[records.index]
    return Job(dosages.loc[:, dosages.nunique() > 1], y, formula, records)


@functools.cache
def soybean() -> Job:
    """Return a trial in the shape of a nested association panel of soybean, with complete calls.

    5,143 lines of 40 families have 4,312 markers on 20 chromosomes. Their 57,000 plots lie in 1,700
    sets, within 18 environments. A set holds neighbouring lines, and so mostly one family.
    """
    rng = np.random.default_rng(0)
    n_lines, n_markers, n_records, n_sets = 5143, 4312, 57_000, 1700
    starts = np.arange(n_markers) % (n_markers // 20 + 1) == 0
    crossovers = rng.random((n_lines, n_markers)) < np.where(starts, 0.5, 0.01)
    families = np.arange(n_lines) * 40 // n_lines
    differs = rng.random((40, n_markers)) < 0.65  # From the parent that all families share.
    calls = 2 * (crossovers.cumsum(axis=1) % 2) * differs[families]
    calls[(rng.random(calls.shape) < 0.06) & differs[families]] = 1
    ids = pd.Index([f"line{k}" for k in range(n_lines)])
    genetic = calls[:, rng.choice(n_markers, 200, replace=False)] @ rng.normal(size=200)
    merit = (genetic - genetic.mean()) / genetic.std() + rng.normal(0.0, 0.5, n_lines)

    environ, lines = np.divmod(np.sort(rng.choice(18 * n_lines, n_records, replace=False)), n_lines)
    sets = np.arange(n_records) * n_sets // n_records
    y = merit[lines] + rng.normal(0, 3, 18)[environ] + rng.normal(0, 0.8, n_sets)[sets]
    y += rng.normal(0.0, 1.7, n_records)
    data = pd.DataFrame({"environ": [f"e{k}" for k in environ], "set": sets}, ids[lines])
    formula = "environ + (1|environ:set) + (1|id)"
    return Job(pd.DataFrame(calls, ids).add_prefix("m"), pd.Series(y, data.index), formula, data)


def line_means(job: Job) -> Job:
    """Return the job with one record for each line: its mean, within environments."""
    assert job.data is not None
    deviations = job.y - job.y.groupby(job.data["environ"].to_numpy()).transform("mean")
    return Job(job.dosages, deviations.groupby(level=0, sort=False).mean())


def write_bed(
    folder: Path, n_individuals: int, n_markers: int, missing: float
) -> tuple[Path, Path]:
    """Write unlinked markers and a trait with 1,000 QTL. Return the paths of the two.

    The calls and the trait do not depend on the share of the calls that is `missing`.
    """
    rng = np.random.default_rng(0)
    gaps = np.random.default_rng(1)
    codes = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3  # The four of each byte.
    dosages = np.array([2, 0, 1, 0])[codes]

    def bytes_with(chances: list[float]) -> np.ndarray:
        """Return 65,536 bytes, among which each code has its chance."""
        totals = np.cumsum(np.array(chances)[codes].prod(axis=1))
        return np.searchsorted(totals, (np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.uint8)

    tables = [bytes_with([p * p, 0, 2 * p * (1 - p), (1 - p) ** 2]) for p in np.arange(1, 11) / 20]
    masks = bytes_with([1 - missing, 0, 0, missing])
    width = -(-n_individuals // 4)
    values = np.zeros(4 * width)
    bed = folder / f"{n_individuals}x{n_markers}-{missing}.bed"
    with bed.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for marker in range(n_markers):
            row = tables[marker % 10].take(np.frombuffer(rng.bytes(2 * width), np.uint16))
            if marker % max(1, n_markers // 1000 - 1) == 0:
                values += rng.normal() * dosages[row].ravel()
            if missing:
                mask = masks.take(np.frombuffer(gaps.bytes(2 * width), np.uint16))
                row = row & ~mask | mask & 0x55
            row[-1] &= 0xFF >> 2 * (-n_individuals % 4)
            file.write(row.tobytes())
    ids = [f"i{k}" for k in range(n_individuals)]
    bed.with_suffix(".fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in ids))
    bed.with_suffix(".bim").write_text("".join(f"1 m{j} 0 {j + 1} A C\n" for j in range(n_markers)))
    values = values[:n_individuals]
    records = pd.DataFrame({"id": ids, "y": rng.normal(values, values.std())})
    records.sample(frac=1.0, random_state=0).to_csv(bed.with_suffix(".csv"), index=False)
    return bed, bed.with_suffix(".csv")
