"""Which sampler updates which variable."""

import numbers
import warnings
from collections.abc import Callable, Collection
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import logger, name_some
from bayesalpha.distributions.priors import check_priors
from bayesalpha.kernels.numerics.threads import using_threads
from bayesalpha.pymc_internals.steps import Claimant, general_steps
from bayesalpha.pymc_internals.transforms import check_transforms
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.nuts import ConditionalNUTS
from bayesalpha.step_methods.schedule import Schedule
from bayesalpha.terms.core.blueprint import Blueprint

NutsChoice = bool | str | Collection[str] | None

_MOST_SWEEPS_WITH_NUTS = 5
# Random terms trade with one another, however well each mixes.
_LEAST_SWEEPS_WITH_SEVERAL_TERMS = 3


def check_count(keyword: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{keyword} must be a whole number of at least {least}, not {value!r}.")


def chosen_model(model: pm.Model | None) -> pm.Model:
    """Return the model that was given, or else that of the enclosing `with`."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if model is None:
        raise TypeError("There is no model. Pass one, or make this call inside `with model:`.")
    blueprint_of(model)  # It refuses anything but a model.
    return model


def blueprint_of(model: pm.Model) -> Blueprint | None:
    """Return the blueprint of a model, or None if it has none of our terms."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a pm.Model, such as ridge returns, not {type(model)}.")
    return Blueprint.of(model.basic_RVs)


def as_it_was_saved(model: pm.Model, fits: Callable[[pm.Model], bool]) -> pm.Model:
    """Return the model, or the one that its call gave in an earlier release if only that `fits`."""
    blueprint = blueprint_of(model)
    if blueprint is None or blueprint.earlier.build is None or fits(model):
        return model
    earlier = blueprint.earlier.build()
    if not fits(earlier):
        return model
    logger.warning(
        "This run was made without the sexes of the cross, so it is used with that model. To map "
        "the X chromosome by sex, start a new run."
    )
    return earlier


def _is_continuous(variable: TensorVariable) -> bool:
    return variable.dtype.startswith("float")


def _handed_to_nuts(model: pm.Model, nuts: NutsChoice) -> set[str]:
    continuous = [variable.name for variable in model.free_RVs if _is_continuous(variable)]
    if nuts is True:
        return set(continuous)
    if isinstance(nuts, dict):
        raise TypeError("nuts must be True or a list of names. Pass target_accept= by itself.")
    names = {nuts} if isinstance(nuts, str) else set(nuts or ())
    blueprint = blueprint_of(model)
    for sampler in blueprint.samplers if blueprint else ():
        stand_ins = {name: free for name, free in sampler.stand_ins.items() if free in continuous}
        names = {stand_ins.get(name, name) for name in names}
    if not names.issubset(continuous):
        raise ValueError(
            f"nuts: {name_some(sorted(names - set(continuous)))} is not a continuous unknown of "
            f"this model. Those are: {', '.join(continuous)}."
        )
    return names


def _our_steps(
    model: pm.Model, blueprint: Blueprint, allowed: set[str]
) -> tuple[list[Update], ChainState | None]:
    unchanged = blueprint.unchanged(model)
    changed = (allowed & blueprint.ownable) - (unchanged or set())
    if changed:
        warnings.warn(
            f"The model was changed around {name_some(sorted(changed))}, so PyMC's general "
            "samplers take over there. They are correct, but can be much slower.",
            stacklevel=4,
        )
    if unchanged is None:
        return [], None
    owned = unchanged & allowed
    check_transforms()
    check_priors(model[name] for name in sorted(owned))
    return blueprint.connect(model, owned)


def plan(
    model: pm.Model,
    variables: list[TensorVariable],
    thin: int | None,
    nuts: NutsChoice,
    **nuts_options: Any,
) -> Schedule:
    """Return the steps for `variables`: ours where they apply, and then PyMC's."""
    blueprint = blueprint_of(model)
    handed = _handed_to_nuts(model, nuts)
    if thin is not None:
        check_count("thin", thin, 1)
    ours: list[Update] = []
    chain = None
    spreads = {}
    if blueprint is not None:
        spreads = blueprint.spreads()
        if blueprint.has_response:
            ours, chain = _our_steps(model, blueprint, {rv.name for rv in variables} - handed)
    drawn = {name for step in ours for name in step.draws}
    left = [variable for variable in variables if variable.name not in drawn]

    chosen = general_steps(model, left)
    for_nuts = chosen.pop(pm.NUTS, [])
    others: list[Any] = []
    if for_nuts:
        # A term that the user wrote may be confounded with the intercept, so they move together.
        if (
            blueprint
            and "intercept" in drawn
            and {rv.name for rv in for_nuts} - blueprint.forms.keys()
        ):
            for_nuts.append(model["intercept"])
        cache = chain.products if chain else {}
        others.append(
            ConditionalNUTS(
                for_nuts, model=model, genetic_values=cache, spreads=spreads, **nuts_options
            )
        )
    others += [method(vars=assigned, model=model) for method, assigned in chosen.items()]
    if thin is None:
        thin = max((step.sweeps_per_draw for step in ours), default=1)
        if blueprint and ours and len(blueprint.term_covariances) > 1:
            thin = max(thin, _LEAST_SWEEPS_WITH_SEVERAL_TERMS)
        thin = min(thin, _MOST_SWEEPS_WITH_NUTS) if others else thin
    return Schedule([*ours, *others], thin, chain)


def steps(
    model: pm.Model | None = None,
    *,
    thin: int | None = None,
    nuts: NutsChoice = False,
    threads: int = 1,
    target_accept: float = 0.8,
    max_treedepth: int = 10,
) -> Schedule:
    """Return the compound step of a model, for `pm.sample(step=...)`. It prints as a table.

    Parameters
    ----------
    model, thin, nuts
        As in `sample`.
    threads : int, default 1
        That share each sweep, and the set-up.
    target_accept, max_treedepth : default 0.8 and 10
        For NUTS, if it samples any variable.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> ba.steps(ba.ridge(data.genotypes, data.phenotypes, algorithm="paper"))
    variable           update
    marker_effects     single-site Gibbs
    marker_variance    Gibbs (scaled inverse chi-squared)
    intercept          Gibbs (normal)
    residual_variance  Gibbs (scaled inverse chi-squared)
    10 sweeps per kept draw
    """
    model = chosen_model(model)
    options = {"target_accept": target_accept, "max_treedepth": max_treedepth}
    check_count("threads", threads, 1)
    with using_threads(threads):
        schedule = plan(model, model.free_RVs, thin, nuts, **options)
    schedule.threads = threads
    return schedule


class Automatic(Claimant):
    """Gives our models their own steps in a bare `pm.sample()`."""

    @staticmethod
    def claims(variable: TensorVariable) -> bool:
        blueprint = Blueprint.of([variable])
        return blueprint is not None and blueprint.has_response

    @staticmethod
    def step_for(
        model: pm.Model, variables: list[TensorVariable], nuts_options: dict[str, Any]
    ) -> Schedule:
        return plan(model, variables, None, False, **nuts_options)
