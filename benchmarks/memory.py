"""The peak memory of BayesCpi from a bed file, with two chains in parallel.

It counts every process, from reading the file to the summary and a prediction of everyone. One
call in 100 is missing. The largest case writes a file of 15 GB to a temporary folder.
Name cases on the command line to run only those.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _cases import Case, load
from _jobs import write_bed
from _measure import peak_gigabytes
from _peers import command, is_installed
from bed_reader import to_bed

# Individuals, markers, and the options of `sample`.
CASES = {
    "default": (10_000, 50_000, {}),
    "largest": (100_000, 600_000, {"draws": 10, "tune": 10, "thin": 1}),
    "draws": (200, 50_000, {"draws": 2000, "tune": 10, "thin": 1}),
    "draws x 4": (200, 50_000, {"draws": 8000, "tune": 10, "thin": 1}),
    "draws x 16": (200, 50_000, {"draws": 32_000, "tune": 10, "thin": 1}),
}
FIT = """
import logging, warnings
import bayesalpha as ba

logging.disable()
warnings.simplefilter("ignore", ba.ConvergenceWarning)
genotypes = ba.read_genotypes({bed!r})
model = ba.bayes_cpi(genotypes, ba.read_phenotypes({records!r})["y"])
idata = ba.sample(model, random_seed=0, progressbar=False, **{options})
ba.summary(idata)
ba.predict(idata, genotypes)
"""


def against_bglr() -> None:
    """Print the peaks of one chain of 300 sweeps each, from a file to the results."""
    case = Case("5000x50000", "bayes_cpi")
    with tempfile.TemporaryDirectory() as folder:
        bed, records = Path(folder, "data.bed"), Path(folder, "records.csv")
        to_bed(
            bed,
            load(case.data)[0].to_pandas().to_numpy("i1", copy=True),
            {"iid": list(case.y.index)},
        )
        case.y.to_csv(records, index_label="id")
        options = {"chains": 1, "draws": 20, "tune": 10}
        script = FIT.format(bed=str(bed), records=str(records), options=options)
        ours = peak_gigabytes([sys.executable, "-c", script])
        theirs = np.nan
        if is_installed("BGLR"):
            theirs = peak_gigabytes(command("BGLR", case, Path(folder), 0, [300]))
    print(f"{case}: {ours:.2f} GB, BGLR {theirs:.2f} GB, ratio {theirs / ours:.1f}", flush=True)


def main() -> None:
    """Run each case in a new process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["BGLR", *CASES])
    for name in parser.parse_args().cases:
        if name == "BGLR":
            against_bglr()
            continue
        individuals, markers, options = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            bed, records = map(str, write_bed(Path(folder), individuals, markers, 0.01))
            script = FIT.format(
                bed=bed, records=records, options={"chains": 2, "cores": 2} | options
            )
            began = time.perf_counter()
            peak = peak_gigabytes([sys.executable, "-c", script])
            minutes = (time.perf_counter() - began) / 60
        size = f"{individuals:,} x {markers:,}"
        print(f"{name}: {size}, {options}: {peak:.2f} GB, {minutes:.1f} minutes", flush=True)


if __name__ == "__main__":
    main()
