"""A run that goes leg by leg: until it has converged, for a limited time, or on an executor."""

import math
import time
import warnings
from typing import Any, NamedTuple

from bayesalpha.data.labels import logger
from bayesalpha.sampling.chains import Chains
from bayesalpha.sampling.convergence import ConvergenceWarning
from bayesalpha.sampling.executors import Workers, local_workers, workers_of
from bayesalpha.sampling.legs import Leg, first_positions, walk
from bayesalpha.sampling.progress import TimeLeft
from bayesalpha.sampling.run import Run
from bayesalpha.sampling.stopping import R_HAT, Look, Target
from bayesalpha.sampling.store import Store

_LEG_SECONDS = 2.0
_FEWEST_DRAWS = 4  # A run that is out of time still makes these, so that there is a fit.
_FEWEST_TO_REPLACE = 25  # With fewer draws, a stage says less than the one before it.


class Pace(NamedTuple):
    """When a run stops, and where it runs. The `deadline` is on the monotonic clock."""

    target: Target | None
    max_time: float | None
    deadline: float
    executor: Any


class PacedRun(Run):
    """It has the draws that `pm.sample` would make, for as long as it is in its first stage."""

    def __init__(self, pace: Pace, *arguments: Any) -> None:
        self._is_watched = pace.target is not None
        super().__init__(*arguments)
        self._pace = pace
        self._stage, self._thin = (0, self._schedule.thin)
        if self._checkpoint is not None and self._checkpoint.stage:
            self._stage, self._thin = self._checkpoint.stage, self._checkpoint.thin
        self._earlier: tuple[Store, int] | None = None
        self._look: Look | None = None
        self._is_out_of_time = False
        self._is_tuning_cut = False
        self._is_complete = False

    def _advance(self, step: Chains, options: dict[str, Any]) -> None:
        positions = dict(self._positions or {})
        if len(positions) < self._store.chains:
            positions = first_positions(self._schedule, options) | positions
        self._at = positions
        executor = self._pace.executor
        # How many chains may wait for one worker.
        self._turns = -(-self._store.chains // (1 if executor else options["cores"]))
        step.shares_files = executor is None
        pool = (
            local_workers(walk, step, options["cores"], options.get("mp_ctx"))
            if executor is None
            else workers_of(walk, step, executor)
        )
        with pool as workers, TimeLeft(options["progressbar"], self._pace.deadline) as self._bar:
            self._expect(self._store.draws)
            while self._reach(workers, self._store.draws) and self._goes_on():
                pass
            if self._is_out_of_time and self._earlier is None:
                self._make_the_fewest_draws(workers)

    def _expect(self, draws: int) -> None:
        """Tell the progress bar how many draws each chain will probably keep."""
        left = sum(self._tune + draws - position.done for position in self._at.values())
        text = "Sampling" if self._pace.target is None else f"Trying thin={self._thin}"
        if self._look is not None:
            text = f"{self._look.ess:,.0f} effective draws, R-hat {self._look.r_hat:.3f}"
        self._bar.expect(left * self._thin, text)

    def _seconds_left(self) -> float:
        """Return the time until the deadline, or until tuning has had its half of the time."""
        _, max_time, deadline, _ = self._pace
        is_tuning = any(position.done < self._tune for position in self._at.values())
        if is_tuning and max_time is not None and not (self._checkpoint or self._earlier):
            if (left := deadline - 0.5 * max_time - time.monotonic()) > 0.0:
                return left
            self._is_tuning_cut = True
        return deadline - time.monotonic()

    def _reach(self, workers: Workers, draws: int, at_any_cost: bool = False) -> bool:
        """Bring every chain to so many kept draws, and say whether there was time."""
        stop = self._tune + draws

        def send(chain: int) -> None:
            left = math.inf if at_any_cost else self._seconds_left()
            position = self._at[chain]
            if self._is_tuning_cut and not self._stage:
                position = position._replace(done=max(position.done, self._tune))
            if position.done < stop and left > 0.0:
                seconds = min(_LEG_SECONDS, 0.5 * left / self._turns)
                workers.submit(chain, Leg(position, stop, self._tune, self._thin, seconds))

        for chain in sorted(self._at):
            send(chain)
        for chain, (found, position) in workers.finished():
            self._bar.advance((position.done - self._at[chain].done) * self._thin)
            self._at[chain] = position
            send(chain)
            with self._interrupts.held():
                for point, stats, products in found:
                    self._store.record(chain, self._evaluate(point, products), stats)
                if self._checkpoint is not None:
                    self._checkpoint.note(chain, position)
        self._is_out_of_time |= min(self._store.counts) < draws
        return not self._is_out_of_time

    def _goes_on(self) -> bool:
        """Judge the draws, and make room for more if they are not enough."""
        target = self._pace.target
        count = self._store.draws
        self._earlier = None
        look = self._look = None if target is None else target.look(self._store.watched(), count)
        if target is None or look is None or target.is_met(look, count):
            self._is_complete = True
            self._expect(count)
            return False
        with self._interrupts.held():
            if (factor := target.more_thinning(look, count)) > 1:
                self._begin_stage(self._thin * factor)
                self._expect(count)
            else:
                self._store.grow(target.next_look(count + 1))
                self._expect(target.forecast(look, count))
        return True

    def _begin_stage(self, thin: int) -> None:
        if self._checkpoint is not None:
            self._checkpoint.flush()
        self._earlier = self._store, self._thin
        self._store = self._store.emptied()
        self._stage += 1
        self._thin = thin
        self._look = None
        self._is_tuning_cut = False
        self._at = {chain: position._replace(done=0) for chain, position in self._at.items()}
        if self._checkpoint is not None:
            self._checkpoint.begin_stage(self._stage, thin, self._store, self._at)

    def _make_the_fewest_draws(self, workers: Workers) -> None:
        """Cut tuning short if need be. The checkpoint keeps the run as it was planned."""
        if self._checkpoint is not None:
            self._checkpoint.flush()
        self._checkpoint = None
        for chain, position in self._at.items():
            self._is_tuning_cut |= position.done < self._tune
            self._at[chain] = position._replace(done=max(position.done, self._tune))
        self._reach(workers, min(_FEWEST_DRAWS, self._store.draws), at_any_cost=True)

    def _kept(self) -> tuple[Store, int]:
        if self._earlier is not None and min(self._store.counts) < _FEWEST_TO_REPLACE:
            return self._earlier
        return self._store, self._thin

    def _explain(self, store: Store, thin: int) -> None:
        chains, length = store.usable()
        target = self._pace.target
        if self._is_complete and target is not None:
            logger.info("Converged after %d draws of each chain, with thin=%d.", length, thin)
        if not (self._is_complete or self._is_out_of_time):
            self._warn_of_interruption(store)
        elif self._is_out_of_time or self._is_tuning_cut:
            text = (
                f"max_time ran out: the fit has {length} draws from each of {len(chains)} chains."
            )
            if self._is_complete:
                text = "max_time was too short for all the tuning."
            if self._is_tuning_cut:
                text += " Tuning was cut short, so the draws may still depend on their start."
            if target is not None and not self._is_complete:
                text += f" They fall short of until_ess={target.ess:g} with an R-hat of {R_HAT}."
            warnings.warn(text + self._how_to_go_on, ConvergenceWarning, stacklevel=4)
