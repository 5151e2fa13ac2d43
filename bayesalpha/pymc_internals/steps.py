"""How PyMC chooses, makes and seeds step methods."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import (
    BlockedStep,
    Competence,
    CompoundStep,
    StepMethodState,
    flatten_steps,
)
from pytensor.tensor import TensorVariable

Point = dict[str, Any]  # The transformed value of each free variable, by its transformed name.
Stats = list[dict[str, Any]]  # The statistics of each step in one draw.


class StepMethod(BlockedStep):
    """A step that needs no model on the stack, and knows when a chain starts."""

    _state_class = StepMethodState

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Skip PyMC's constructor."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, value_vars: list[TensorVariable]) -> None:
        self.name = type(self).__name__
        self.vars = value_vars
        self.var_names = [value.name for value in value_vars]
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self.rng = np.random.default_rng()
        self.tune = True

    def start_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the previous chain."""
        self.rng = rng
        self.tune = True

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:  # From PyMC 6.3.
        self.start_chain(np.random.default_rng(rng))

    def set_rng(self, rng: Any) -> None:
        self.start_chain(np.random.default_rng(rng))


class StepSequence(CompoundStep):
    """Steps that run in order. Their `methods` are single steps, and never compound ones."""

    def __init__(self, methods: Collection[Any]) -> None:
        super().__init__([leaf for method in methods for leaf in flatten_steps(method)])

    @property
    def stat_types(self) -> list[dict[str, Any]]:
        """The name and the type of each step's statistics."""
        return self.stats_dtypes

    def idle_stats(self) -> Stats:
        """Return statistics of the right types, for a draw in which no step has run."""
        return [
            {
                key: None if key == "warning" else np.zeros((), kind)[()]
                for key, kind in step.items()
            }
            for step in self.stat_types
        ]

    def resume_tuning(self) -> None:
        """Undo `stop_tuning`, and keep what has been learnt."""
        for method in self.methods:
            if hasattr(method, "tune"):
                method.tune = True

    def begin(self, rng: np.random.Generator) -> None:
        """Do whatever a new chain needs, before its steps are seeded."""

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        self.begin(rng)
        super().setup_chain(rng, tune, draws)

    def set_rng(self, rng: Any) -> None:
        self.begin(rng)
        super().set_rng(rng)


def chain_number(rng: np.random.Generator) -> int:
    """Return the number of the chain with this generator. PyMC spawns one for each, in order."""
    seeds: Any = rng.bit_generator.seed_seq
    return seeds.spawn_key[-1]


class Claimant(BlockedStep):
    """Claims variables in a bare `pm.sample()`. PyMC makes one instance, which is their step."""

    name = "nuts"  # `pm.sample` gives `target_accept` to the step of this name, or refuses it.

    def __init_subclass__(cls) -> None:
        # PyMC takes the first of the classes that tie, and has its own ideal step for indicators.
        STEP_METHODS.insert(0, cls)

    def __new__(
        cls,
        vars: list[TensorVariable],
        *,
        model: pm.Model,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        **nuts_options: Any,
    ) -> Any:
        """Return the step of the variables that were claimed."""
        return cls.step_for(model, [model.values_to_rvs[value] for value in vars], nuts_options)

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool) -> Competence:
        return Competence.IDEAL if cls.claims(var) else Competence.INCOMPATIBLE

    @staticmethod
    @abstractmethod
    def claims(variable: TensorVariable) -> bool:
        """Say whether a free variable is for this class."""

    @staticmethod
    @abstractmethod
    def step_for(
        model: pm.Model, variables: list[TensorVariable], nuts_options: dict[str, Any]
    ) -> StepSequence:
        """Return the step of all the variables that it has claimed."""


def general_steps(
    model: pm.Model, variables: list[TensorVariable]
) -> dict[type, list[TensorVariable]]:
    """Return the classes that PyMC itself would choose, each with its share of `variables`."""
    if not variables:
        return {}
    methods = [method for method in STEP_METHODS if not issubclass(method, Claimant)]
    _, chosen = assign_step_methods(model, None, methods)
    assigned = {
        method: [rv for rv in map(model.values_to_rvs.get, values) if rv in variables]
        for method, values in chosen.items()
    }
    return {method: found for method, found in assigned.items() if found}
