"""Start-up time, the gain from a second core, growth with the data, and vector instructions."""

import argparse
import os
import re
import subprocess
import sys
import tempfile

import numpy as np
from _cases import Case
from _measure import timed_sample, use_cores

START_UP = """
import time
import pymc
start = time.perf_counter()
import bayesalpha as ba
imported = time.perf_counter()
wheat = ba.datasets.load_wheat()
loaded = time.perf_counter()
model = ba.bayes_cpi(wheat.genotypes, wheat.phenotypes["yield_1"])
ba.sample(model, 1, 0, 1, progressbar=False, compute_convergence_checks=False)
print(imported - start + time.perf_counter() - loaded)
"""
# Compiles the two hot loops for a processor, which need not be this one, and prints their code.
ASSEMBLY = """
import sys
import numba
from llvmlite import binding
from bayesalpha.kernels.genotypes.rounded_loops import CODES, rounded_dots
from bayesalpha.kernels.genotypes.simd_loops import SHORTS, row_dot

@numba.njit("f8(u1[::1], i2[::1], f4[::1])", _nrt=False)
def loops(data, rounded, values):
    dots = rounded_dots(data, rounded, CODES, (0, 64), 128)
    return dots[0] + dots[1] + row_dot(data, values, SHORTS, 0, 64)

binding.initialize_all_targets()
binding.initialize_all_asmprinters()
module = binding.parse_assembly(loops.inspect_llvm(loops.signatures[0]))
machine = binding.Target.from_triple(sys.argv[1]).create_target_machine(cpu=sys.argv[2])
module.triple, module.data_layout = sys.argv[1], str(machine.target_data)
print(machine.emit_assembly(module))
"""
PROCESSORS = {
    ("x86_64-unknown-linux", "haswell"): r"(vfmadd|vpmaddwd).*ymm",
    ("x86_64-unknown-linux", "sapphirerapids"): r"(vfmadd|vpmaddwd|vpdpwssd).*zmm",
    ("aarch64-unknown-linux", "neoverse-n1"): r"(fmla|smull|smlal).*\.4s",
}


def start_up(repeats: int) -> None:
    """Print the seconds from importing PyMC to a first draw, less those of reading the data."""

    def seconds(**environment: str) -> float:
        command = [sys.executable, "-c", START_UP]
        done = subprocess.run(
            command, env=os.environ | environment, capture_output=True, check=True
        )
        return float(done.stdout)

    with tempfile.TemporaryDirectory() as folder:
        cold = seconds(NUMBA_CACHE_DIR=folder)
        warm = np.median([seconds(NUMBA_CACHE_DIR=folder) for _ in range(repeats)])
    print(f"start-up: {cold:.1f} s the first time, and then {warm:.1f} s")


def two_cores(repeats: int) -> None:
    """Print how much sooner two chains of the default length end on two cores than on one."""
    use_cores(2)
    timed_sample(model := Case("mice", "bayes_cpi").model(), 1, 1, 1)
    runs = [
        [timed_sample(model, 1000, 1000, 2, cores=cores, random_seed=seed)[1] for cores in (1, 2)]
        for seed in range(repeats)
    ]
    print(f"two cores: {np.median([one / two for one, two in runs]):.2f} times as fast")


def growth(repeats: int) -> None:
    """Print what ten times the records, or the markers, does to the time per sweep."""
    use_cores(1)

    def seconds(data: str, draws: int) -> float:
        timed_sample(model := Case(data, "bayes_a").model(), 1, 0, 1)
        runs = [[timed_sample(model, n, 0, 1)[1] for n in (1, 1 + draws)] for _ in range(repeats)]
        return float(np.median(np.diff(runs))) / draws

    base = seconds("2000x5000", 200)
    records, markers = seconds("20000x5000", 30) / base, seconds("2000x50000", 30) / base
    print(f"growth: ten times the records {records:.1f}, ten times the markers {markers:.1f}")


def vectors(_: int) -> None:
    """Print how many vector multiplications the hot loops have on each processor."""
    for target, pattern in PROCESSORS.items():
        code = subprocess.check_output([sys.executable, "-c", ASSEMBLY, *target], text=True)
        found = re.findall(pattern, code)
        print(f"{target[1]}: ", {name: found.count(name) for name in sorted(set(found))})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, two_cores, growth, vectors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.repeats)
