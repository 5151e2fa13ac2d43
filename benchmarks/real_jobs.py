"""What missing calls, fractions, field designs and size cost, and the time to an answer.

The cases of a part take turns, so that a change in the machine's load falls on all of them. Each
figure is the median over the rounds, and a ratio is the median of the rounds' own ratios.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from _cases import MICE_JOB, Case
from _jobs import line_means, mice, soybean, write_bed
from _measure import QUIET, timed_sample, use_cores
from _peers import is_installed, peers_for, seconds_per_sweep
from mixing import bglr_chain, least_ess

import bayesalpha as ba

Timer = Callable[[], float]


def sweep_timer(model: pm.Model, warm_up: int, draws: int) -> Callable[..., float]:
    """Return a function that gives the seconds of a sweep, with its share of keeping the draws.

    Each call goes on from the same draw, after the warm-up: the time depends on `pi`.
    """
    fit = ba.sample(model, 1, warm_up, 1, random_seed=0, **QUIET).posterior
    start = {variable.name: fit[variable.name].values[0, 0] for variable in model.free_RVs}
    seeds = np.random.default_rng(0)

    def seconds(threads: int = 1) -> float:
        use_cores(threads)
        times: list[float] = []
        options = {"initvals": start, "threads": threads, "random_seed": seeds}
        options["callback"] = lambda trace, draw: times.append(time.perf_counter())
        ba.sample(model, 1 + draws, 0, 1, **options, **QUIET)
        use_cores(1)
        return (times[-1] - times[0]) / (draws * fit.attrs["thin"])

    return seconds


def in_turns(timers: Mapping[str, Timer], rounds: int) -> pd.DataFrame:
    """Return the seconds of each timer in each round, and print their medians and ranges."""
    times = pd.DataFrame([{name: timer() for name, timer in timers.items()} for _ in range(rounds)])
    for name, ms in (1000 * times).items():
        print(f"  {name}: {ms.median():,.4g} ms ({ms.min():,.4g} to {ms.max():,.4g})", flush=True)
    return times


def print_ratio(title: str, ratios: pd.Series) -> None:
    """Print the median and the range."""
    print(f"{title}: {ratios.median():.3g} ({ratios.min():.3g} to {ratios.max():.3g})", flush=True)


def calls(rounds: int, _: Path) -> None:
    """Time the mice with each kind of calls, and with a formula."""
    jobs = {
        "complete calls": mice(),
        "5% missing": mice().with_missing(0.05),
        "25% missing": mice().with_missing(0.25),
        "fractional": mice().with_fractions(),
        "sex + (1|cage)": mice("sex + (1|cage)"),
    }
    times = in_turns({k: sweep_timer(job.model(), 200, 20) for k, job in jobs.items()}, 9 * rounds)
    for name in list(jobs)[1:]:
        print_ratio(f"mice, {name}, over complete calls", times[name] / times["complete calls"])


def design(rounds: int, _: Path) -> None:
    """Time the soybean trial, and its line means with complete calls."""
    jobs = {"trial": soybean().with_missing(0.25), "line means": line_means(soybean())}
    times = in_turns({k: sweep_timer(job.model(), 100, 20) for k, job in jobs.items()}, 6 * rounds)
    print_ratio("soybean, trial over line means", times["trial"] / times["line means"])


def _against_peers(case: Case, ours: Timer, sweeps: int, rounds: int) -> pd.DataFrame:
    peers = {
        tool: lambda tool=tool: seconds_per_sweep(tool, case, 0, sweeps) for tool in peers_for(case)
    }
    times = in_turns({"bayesalpha": ours, **peers}, rounds)
    if peers:
        fastest = times[list(peers)].median().idxmin()
        print_ratio(f"{case}, {fastest} over ours", times[fastest] / times["bayesalpha"])
    return times


def answer(rounds: int, chains: Path) -> None:
    """Time the mice with a formula and missing calls, by the sweep and to 400 effective draws."""
    case = Case(MICE_JOB, "bayes_cpi")
    times = _against_peers(case, sweep_timer(case.model(), 200, 200), 300, rounds)
    found = []
    for seed in range(rounds):
        began = time.perf_counter()
        model = case.model()
        ba.sample(model, 1, 100, 1, random_seed=seed, **QUIET)
        until_tuned = time.perf_counter() - began
        fit, seconds = timed_sample(model, 3000, 100, 1, random_seed=seed)
        each = seconds / 3100 * 3000 / ba.summary(fit)["ess_bulk"].min()
        converged = timed_sample(model, until_ess=400, cores=1, random_seed=seed)[1]
        found.append({"400 effective draws": until_tuned + 400 * each, "until_ess=400": converged})
    ours = pd.DataFrame(found)
    for name, seconds in ours.items():
        print_ratio(f"seconds to {name}", seconds)
    if is_installed("BGLR") and chains.name != "none":
        chain = bglr_chain(case, chains)
        ess = least_ess(chain)
        theirs = 400 * 5 * len(chain) / ess * times["BGLR"].median()
        print(f"BGLR: {theirs:,.0f} s, from {ess:.0f} effective draws in {5 * len(chain):,} sweeps")
        print_ratio("BGLR over ours", theirs / ours["400 effective draws"])


def peers(rounds: int, _: Path) -> None:
    """Time a sweep over 5,000 x 50,000 complete calls."""
    for method in ("bayes_a", "bayes_cpi"):
        case = Case("5000x50000", method)
        _against_peers(case, sweep_timer(case.model(), 30, 15), 150, rounds)


def large(rounds: int, _: Path) -> None:
    """Time 50,000 x 50,000 from a bed file: the set-up, missing calls and a second thread."""
    with tempfile.TemporaryDirectory() as folder:
        complete, records = write_bed(Path(folder), 50_000, 50_000, 0.0)
        with_gaps, _ = write_bed(Path(folder), 50_000, 50_000, 0.01)
        y = ba.read_phenotypes(records)["y"]

        def set_up() -> float:
            began = time.perf_counter()
            ba.sample(ba.bayes_cpi(ba.read_genotypes(with_gaps), y), 1, 0, 1, thin=1, **QUIET)
            return time.perf_counter() - began

        whole, gapped = (
            sweep_timer(ba.bayes_cpi(ba.read_genotypes(bed), y), 15, 3)
            for bed in (complete, with_gaps)
        )
        timers = {"complete": whole, "1% missing": gapped, "two threads": lambda: gapped(2)}
        times = in_turns(timers | {"set-up": set_up}, 2 * rounds + 1)
    print_ratio("1% missing over complete calls", times["1% missing"] / times["complete"])
    print_ratio("set-up, in sweeps", times["set-up"] / times["1% missing"])
    print_ratio("one thread over two", times["1% missing"] / times["two threads"])


if __name__ == "__main__":
    parts: dict[str, Any] = {part.__name__: part for part in (calls, design, answer, large, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--chains",
        type=Path,
        default=Path("build", "chains"),
        help='where to keep the long chain of BGLR, or "none" to leave it out',
    )
    arguments = parser.parse_args()
    use_cores(1)
    for name in arguments.parts:
        parts[name](arguments.rounds, arguments.chains)
