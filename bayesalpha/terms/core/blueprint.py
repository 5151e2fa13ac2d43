"""What a factory built, so that a model which the user has since changed is never misread.

Our updates do not evaluate the model's log density: they assume it. So the factory records the
form of each variable's distribution and who depends on it. A variable is sampled by our updates
only while its own distribution and those of its dependants still have the recorded form.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.data.genotypes import Labelled
from bayesalpha.pymc_internals.graphs import graph_digest, note_on, set_note
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.components import Components
from bayesalpha.terms.core.covariance import DrawCovariance
from bayesalpha.terms.core.sampler import BuiltTerm, RecordSampler, TermSampler
from bayesalpha.terms.core.stored import store_inputs

_TAG = "bayesalpha_blueprint"


def _dependants(
    model: pm.Model, named: dict[TensorVariable, str]
) -> dict[TensorVariable, set[str]]:
    """Return, for each variable, the terms of the log density that it directly enters."""
    found: dict[TensorVariable, set[str]] = {}
    random = model.basic_RVs
    for factor in (*random, *model.potentials):
        roots = factor.owner.inputs if factor in random else [factor]
        for parent in ancestors(roots, blockers=random):
            found.setdefault(parent, set()).add(factor.name)
    # A named value that is computed from free variables hides them from the steps that read it.
    for variable, name in named.items():
        if variable not in random:
            for parent in ancestors([variable], blockers=random):
                found.setdefault(parent, set()).add(f"{name} (computed)")
    return found


def _describe(model: pm.Model, names: Iterable[str]) -> tuple[dict[str, str], dict[str, set[str]]]:
    """Return the form and the dependants of those of the named variables that are random."""
    named = {model[name]: name for name in names}
    dependants = _dependants(model, named)
    random = {name: variable for variable, name in named.items() if variable in model.basic_RVs}
    return (
        {name: graph_digest(variable, dict(named)) for name, variable in random.items()},
        {name: dependants.get(variable, set()) for name, variable in random.items()},
    )


class Sources(dict[str, Labelled | None]):
    """What each genetic term joined to the records. They are large, so a pickle leaves them out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Sources, ()


@dataclass(frozen=True)
class Earlier:
    """Builds the model that the same call gave in an earlier release, if that was another one.

    A fit or a checkpoint of that release belongs to it. A pickle leaves it out.
    """

    build: Callable[[], pm.Model] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Earlier, ()


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """The samplers of a model, and the structure that their updates assume.

    A model that the user wrote has terms, but no `likelihood` and no recorded structure.
    """

    terms: Sequence[TermSampler]
    likelihood: RecordSampler | None = None
    term_covariances: Sequence[DrawCovariance] = ()
    sources: Sources = field(default_factory=Sources)
    forms: dict[str, str] = field(default_factory=dict)
    dependants: dict[str, set[str]] = field(default_factory=dict)
    earlier: Earlier = field(default_factory=Earlier)

    @classmethod
    def attach(
        cls,
        model: pm.Model,
        terms: Sequence[BuiltTerm],
        likelihood: RecordSampler,
        sources: Mapping[str, Labelled | None] | None = None,
        earlier: Callable[[], pm.Model] | None = None,
    ) -> None:
        """Record a factory's model as it is.

        Its constant data also get the sketches of its inputs, and pass them on to every fit.
        """
        samplers = [sampler for term in terms for sampler in term.samplers]
        covariances = [covariance for term in terms for covariance in term.covariances]
        sketches = {covariance.effects: covariance.sketch() for covariance in covariances}
        for sampler in (likelihood, *samplers):
            sketches = sampler.sketches() | sketches
        with model:
            store_inputs(sketches)
        structure = _describe(model, _variables([*samplers, likelihood]))
        joined = Sources(sources or {})
        cls(samplers, likelihood, covariances, joined, *structure, Earlier(earlier)).mark(model)

    def mark(self, model: pm.Model) -> None:
        """Leave the blueprint on the model's variables, where it survives cloning and `pm.do`."""
        for variable in model.basic_RVs:
            set_note(variable, _TAG, self)

    @staticmethod
    def of(variables: Iterable[TensorVariable]) -> Blueprint | None:
        """Return the blueprint that any of `variables` carries."""
        return next(filter(None, (note_on(variable, _TAG) for variable in variables)), None)

    @property
    def samplers(self) -> list[TermSampler]:
        """All the samplers, in the order of their updates."""
        return [*self.terms, self.likelihood] if self.likelihood else [*self.terms]

    @property
    def has_response(self) -> bool:
        """Whether the model is a normal regression given its latent variables, as ours need."""
        return self.likelihood is not None and self.likelihood.has_response

    @property
    def indicators(self) -> list[str]:
        """The variables that say which effects are not zero."""
        return [sampler.indicators for sampler in self.samplers if sampler.indicators]

    @property
    def components(self) -> list[Components]:
        """The eigenvectors of each kernel."""
        return [sampler.components for sampler in self.samplers if sampler.components]

    def spreads(self) -> dict[str, ArrayLike]:
        """Return rough posterior sds of the variables that have units."""
        return {name: sd for sampler in self.samplers for name, sd in sampler.spreads().items()}

    @property
    def ownable(self) -> set[str]:
        """The variables that our updates could sample, when the model was made."""
        return {name for name in self.forms if self.dependants[name] <= self.forms.keys()}

    def unchanged(self, model: pm.Model) -> set[str] | None:
        """Return the free variables that our updates can sample, or None if y has changed."""
        names = _variables(self.samplers)
        if not all(name in model.named_vars for name in names):
            return None
        forms, dependants = _describe(model, names)
        same = {name for name, form in forms.items() if form == self.forms.get(name)}
        if "y" not in same or model["y"] not in model.observed_RVs:
            return None
        return {
            name
            for name in same
            if model[name] in model.free_RVs
            and dependants[name] == self.dependants[name]
            and dependants[name] <= same
        }

    def connect(self, model: pm.Model, owned: set[str]) -> tuple[list[Update], ChainState]:
        """Return the updates of the `owned` variables, and the state that they share."""
        assert self.likelihood is not None
        covariances = {name for sampler in self.samplers for name in sampler.covariances}
        chain = self.likelihood.chain_state(model, owned, covariances)
        updates = [update for sampler in self.samplers for update in sampler.connect(chain)]
        return self.likelihood.combine(updates), chain


def _variables(samplers: Iterable[TermSampler]) -> list[str]:
    return [name for sampler in samplers for name in sampler.variables]
