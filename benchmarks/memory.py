"""The peak memory of BayesCpi from a bed file, with two chains in parallel.

It counts every process, from reading the file to the summary. The largest case writes a file of
3 GB to a temporary folder. Name cases on the command line to run only those.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import peak_gigabytes
from bed_reader import create_bed

# Individuals, markers, and the options of `sample`.
CASES = {
    "default": (10_000, 50_000, {}),
    "largest": (20_000, 600_000, {"draws": 10, "tune": 10, "thin": 1}),
    "draws": (200, 50_000, {"draws": 2000, "tune": 10, "thin": 1}),
    "draws x 4": (200, 50_000, {"draws": 8000, "tune": 10, "thin": 1}),
    "draws x 16": (200, 50_000, {"draws": 32_000, "tune": 10, "thin": 1}),
}
FIT = """
import warnings
import bayesalpha as ba

warnings.simplefilter("ignore", ba.ConvergenceWarning)
model = ba.bayes_cpi(ba.read_genotypes({bed!r}), ba.read_phenotypes({records!r})["y"])
ba.summary(ba.sample(model, chains=2, cores=2, random_seed=0, progressbar=False, **{options}))
"""


def write_data(folder: Path, individuals: int, markers: int) -> tuple[str, str]:
    """Write unlinked markers with 0.1% of the calls missing, and a trait with 100 QTL."""
    rng, values = np.random.default_rng(0), np.zeros(individuals)
    ids = [f"i{k}" for k in range(individuals)]
    with create_bed(folder / "data.bed", individuals, markers, {"iid": ids}, num_threads=1) as bed:
        for marker in range(markers):
            alleles = np.frombuffer(rng.bytes(2 * individuals), np.uint8) < rng.integers(13, 128)
            calls = alleles[:individuals].view(np.int8) + alleles[individuals:].view(np.int8)
            if marker % (markers // 100) == 0:
                values += rng.normal() * calls
            calls[rng.integers(individuals, size=individuals // 1000)] = -127
            bed.write(calls)
    records = pd.DataFrame({"id": ids, "y": rng.normal(values, values.std())})
    records.to_csv(folder / "records.csv", index=False)
    return str(folder / "data.bed"), str(folder / "records.csv")


def main() -> None:
    """Run each case in a new process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    for name in parser.parse_args().cases:
        individuals, markers, options = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            bed, records = write_data(Path(folder), individuals, markers)
            script = FIT.format(bed=bed, records=records, options=options)
            peak = peak_gigabytes([sys.executable, "-c", script])
        print(f"{name}: {individuals:,} x {markers:,}, {options}: {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
