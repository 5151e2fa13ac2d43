"""The parameters of a term, in the form that REML searches over."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.distributions.priors import Known, PriorLike, Support, as_prior
from bayesalpha.kernels.jit import ByTrait, Floats


class PublicForm(NamedTuple):
    """A parameter's keyword, how a value given for it is `read`, and how one is reported."""

    keyword: str
    read: Callable[[Any], Any]
    report: Callable[[Any], Any]


class Unknown(NamedTuple):
    """A parameter as a function of `size` free coordinates. Zeros give a fair guess.

    If users know the parameter in another form, `public` converts to and from that.
    """

    size: int
    value: Callable[[Floats], Any]
    public: PublicForm | None = None


def unknown_covariance(guess: ByTrait) -> Unknown:
    """Return a variance or a covariance, through a root so that zero is not a boundary."""
    sds = np.sqrt(np.atleast_1d(guess))
    lower = np.tril_indices(len(sds))
    identity = np.eye(len(sds))

    def value(free: Floats) -> Any:
        root = identity.copy()
        root[lower] += free
        matrix = (root @ root.T + 1e-9 * identity) * np.outer(sds, sds)
        return matrix if np.ndim(guess) else matrix.item()

    return Unknown(len(lower[0]), value)


def unknown_variances(guess: float, count: int) -> Unknown:
    """Return several variances."""
    one = unknown_covariance(guess).value
    return Unknown(count, lambda free: np.array([one(x) for x in free[:, None]]))


def known_number(given: PriorLike, keyword: str, support: Support) -> float:
    """Return a value that the user gave to `blup`, and refuse a prior."""
    prior = as_prior(given, keyword, support)
    if not isinstance(prior, Known):
        raise TypeError(f"{keyword} must be a number: blup has no priors.")
    return prior.value
