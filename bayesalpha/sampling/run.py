"""One call of `pm.sample`, whose draws go to a store and a checkpoint."""

import time
import warnings
from typing import Any

import pymc as pm

from bayesalpha.data.labels import logger
from bayesalpha.pymc_internals.steps import Point, Stats
from bayesalpha.pymc_internals.traces import fit_without_draws
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.chains import Chains, Message, Position, relay
from bayesalpha.sampling.checkpoint import Checkpoint
from bayesalpha.sampling.evaluation import Evaluator
from bayesalpha.sampling.interrupts import Interrupted, Interrupts
from bayesalpha.sampling.kept import ALL_DRAWS, MOMENTS
from bayesalpha.sampling.step_states import form_of
from bayesalpha.sampling.store import Store
from bayesalpha.step_methods.schedule import Schedule


def _mention_spacing(store: Store) -> None:
    if store.spacing > 1:
        logger.warning(
            "To stay within max_memory, the posterior keeps one draw in %d. The group %s has "
            "every draw of the scalars, and %s has the other variables' means and sds over "
            "every draw. summary and marker_table use those.",
            *(store.spacing, ALL_DRAWS, MOMENTS),
        )


class Run:
    """`settings` has `tune` and `chains`, and whatever else must not change when a run resumes."""

    _is_watched = False  # Whether the draws are judged while they are made.

    def __init__(
        self,
        model: pm.Model,
        schedule: Schedule,
        start: Point,
        settings: dict[str, Any],
        draws: int,
        budget: float,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._model = model
        self._schedule = schedule
        self._tune = settings["tune"]
        self._checkpoint = checkpoint
        self._how_to_go_on = " The same call goes on from the checkpoint." * bool(checkpoint)
        self._evaluate = Evaluator(model, schedule.products_by_label, self._is_watched)
        examples = self._evaluate(
            start, [schedule.products_by_label[label](start) for label in self._evaluate.labels]
        )
        least_spacing = checkpoint.spacing if checkpoint else 1 if self._is_watched else None
        self._store = Store(
            model,
            examples,
            schedule.stat_types,
            (settings["chains"], draws),
            budget,
            least_spacing,
        )
        self._positions = (
            checkpoint.begin(model, form_of(schedule), settings, self._store)
            if checkpoint
            else None
        )

    def _receive(self, done: int, point: Point, stats: Stats, message: Message) -> None:
        with self._interrupts.held():
            if done > self._tune:
                self._store.record(message.chain, self._evaluate(point, message.products), stats)
            if self._checkpoint is not None:
                self._checkpoint.note(message.chain, Position(done, point, message.state))

    def _advance(self, step: Chains, options: dict[str, Any]) -> None:
        """Run what is left of the chains."""
        if min(self._store.counts) < self._store.draws:
            trace = relay(self._model, self._receive)
            pm.sample(self._store.draws, step=step, trace=trace, **options)

    def _sample(self, options: dict[str, Any]) -> None:
        step = Chains(self._schedule, self._tune, self._evaluate.labels, self._positions)
        try:
            with Interrupts() as self._interrupts:
                self._advance(step, options)
        except (Interrupted, KeyboardInterrupt):
            pass
        except Exception:
            # A worker or a kernel that Ctrl-C has stopped fails in other ways.
            if not self._interrupts.happened:
                raise
        finally:
            step.close()
            if self._checkpoint is not None:
                self._checkpoint.flush()

    def _kept(self) -> tuple[Store, int]:
        """Return the draws of the fit, and their thinning."""
        return self._store, self._schedule.thin

    def _warn_of_interruption(self, store: Store) -> None:
        chains, length = store.usable()
        message = f"Interrupted: the fit has {length} draws from each of {len(chains)} chains."
        warnings.warn(message + self._how_to_go_on, stacklevel=5)

    def _explain(self, store: Store, thin: int) -> None:
        """Say why the run ended, unless that is plain."""
        if min(store.counts) < store.draws:
            self._warn_of_interruption(store)

    def finish(self, **options: Any) -> Fit:
        """Run what is left of the chains, with these options of `pm.sample`, and return the fit."""
        began = time.perf_counter()
        first_spacing = self._store.spacing
        _mention_spacing(self._store)
        self._sample(options)
        store, thin = self._kept()
        if not any(store.counts):
            raise KeyboardInterrupt("Sampling was stopped during tuning, so there are no draws.")
        self._explain(store, thin)
        if store.spacing != first_spacing:
            _mention_spacing(store)
        idata = fit_without_draws(self._model, store.stats, *store.usable())
        idata.posterior.attrs.update(
            sampling_time=time.perf_counter() - began, tuning_steps=self._tune, thin=thin
        )
        store.fill(idata)
        return idata
