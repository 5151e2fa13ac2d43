"""What a factory built, so that a model which the user has since changed is never misread.

Our steps do not evaluate the model's log density: they assume it. So the factory records the
form of each variable's distribution and who depends on it. A variable is sampled by our steps
only while its own distribution and those of its dependants still have the recorded form.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bayesalpha.data.genotypes import Labelled
from bayesalpha.terms.core.covariance import TermCovariance
from bayesalpha.terms.core.stored import store_inputs
from bayesalpha.terms.core.term import BuiltTerm, TermSampler

_TAG = "bayesalpha_blueprint"


def _form(variable: Any, known: dict[Any, str]) -> str:
    """Return a digest of the graph of `variable`, down to the `known` ones, and add to those."""
    if isinstance(variable, Constant):
        data = b"" if variable.data is None else np.asarray(variable.data).tobytes()
        return hashlib.sha256(data).hexdigest()
    if variable.owner is None or isinstance(variable.type, RandomType):
        return str(variable.type)
    op = variable.owner.op
    inputs = variable.owner.inputs
    for parent in inputs:
        if parent not in known:
            known[parent] = _form(parent, known)
    if isinstance(op, ViewOp):  # How PyMC gives a Deterministic its name.
        return known[inputs[0]]
    return hashlib.sha256(repr([str(op), *map(known.get, inputs)]).encode()).hexdigest()


def _dependants(model: pm.Model, named: dict[Any, str]) -> dict[Any, set[str]]:
    """Return, for each variable, the terms of the log density that it directly enters."""
    found: dict[Any, set[str]] = {}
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
        {name: _form(variable, dict(named)) for name, variable in random.items()},
        {name: dependants.get(variable, set()) for name, variable in random.items()},
    )


class Sources(dict[str, Labelled | None]):
    """What each genetic term joined to the records. They are large, so a pickle leaves them out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Sources, ()


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """The blocks of a model, and the structure that their steps assume."""

    terms: Sequence[TermSampler]
    likelihood: TermSampler
    components: Sequence[TermCovariance]
    sources: Sources
    forms: dict[str, str]
    dependants: dict[str, set[str]]

    @property
    def blocks(self) -> list[TermSampler]:
        """All the blocks, in the order of their steps."""
        return [*self.terms, self.likelihood]

    @classmethod
    def attach(
        cls, model: pm.Model, terms: Sequence[BuiltTerm], likelihood: TermSampler, sources: Any = ()
    ) -> None:
        """Record `model` as it is, on its variables, whose tags survive cloning and `pm.do`.

        Its constant data also get the sketches of its inputs, and pass them on to every fit.
        """
        blocks = [term.block for term in terms if term.block]
        components = [term.component for term in terms if term.component]
        sketches = {component.effects: component.sketch() for component in components}
        for block in (likelihood, *blocks):
            sketches = block.sketches() | sketches
        with model:
            store_inputs(sketches)
        structure = _describe(model, _names([*blocks, likelihood]))
        blueprint = cls(blocks, likelihood, components, Sources(sources), *structure)
        for variable in model.basic_RVs:
            setattr(variable.tag, _TAG, blueprint)

    @staticmethod
    def of(variables: Iterable[Any]) -> Blueprint | None:
        """Return the blueprint that any of `variables` carries."""
        return next((getattr(v.tag, _TAG) for v in variables if hasattr(v.tag, _TAG)), None)

    def unchanged(self, model: pm.Model) -> set[str] | None:
        """Return the free variables that our steps can sample, or None if y itself has changed."""
        names = _names(self.blocks)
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


def _names(blocks: Iterable[TermSampler]) -> Collection[str]:
    return [name for block in blocks for name in block.names]
