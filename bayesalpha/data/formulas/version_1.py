"""The formulas of fits in format 1, which the formulae library read.

It stops at a token that it does not expect, and loses columns of some interactions. A stored fit
has effects for just the columns that it gave, so they are built here in the same way, with those
faults.
"""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.formulas.covariates import Covariates
from bayesalpha.data.formulas.variables import FUNCTIONS, MATHEMATICS, Factor
from bayesalpha.kernels.jit import Floats


class _Design:
    def __init__(self, terms: list[Any], training: pd.DataFrame) -> None:
        from formulae.environment import Environment
        from formulae.matrices import DesignMatrices
        from formulae.terms import Model

        model = Model(*copy.deepcopy(terms))
        functions = {name: getattr(np, name) for name in MATHEMATICS}
        with np.errstate(all="ignore"):
            matrices = DesignMatrices(model, training, Environment([functions, {"np": np}]))
            self._learnt = matrices.common
            table = self._learnt.evaluate_new_data(training).as_dataframe()
        self._first = int("Intercept" in self._learnt.terms)
        self.names = sorted(name for name in model.var_names if name)
        self.labels = list(table.columns[self._first :])

    def matrix(self, columns: Mapping[str, Any], n_rows: int) -> tuple[Floats, dict[int, str]]:
        from formulae import config

        frame = pd.DataFrame(index=range(n_rows))
        for name, column in columns.items():
            frame[name] = list(column.values) if isinstance(column, Factor) else column
        setting = config["EVAL_UNSEEN_CATEGORIES"]
        config["EVAL_UNSEEN_CATEGORIES"] = "error"
        try:
            with np.errstate(all="ignore"):
                table = self._learnt.evaluate_new_data(frame).as_dataframe()
        except ValueError as error:
            raise ValueError(f"data: the fit has no fixed effect for some rows. {error}") from None
        finally:
            config["EVAL_UNSEEN_CATEGORIES"] = setting
        return table.to_numpy(float)[:, self._first :], {}


def _model_of(text: str) -> Any:
    """Return the library's terms. The text comes from a file, so its calls are checked."""
    from formulae import model_description
    from formulae.scanner import Scanner

    text = text.strip().removeprefix("~")
    for first, second in itertools.pairwise(Scanner(text).scan()):
        called = first.kind in ("IDENTIFIER", "BQNAME") and second.kind == "LEFT_PAREN"
        if called and first.lexeme.removeprefix("np.") not in FUNCTIONS:
            raise ValueError(f"formula: {first.lexeme!r} is not among its functions.")
    return model_description(text)


def designs(text: str, covariates: Covariates) -> tuple[_Design, list[Any]]:
    """Return the fixed effects, and the groups and the slopes of each random effect."""
    from formulae.terms import Intercept

    model = _model_of(text)
    random = []
    training = pd.DataFrame(
        {
            name: packed["values"]
            if packed["levels"] is None
            else pd.Categorical(packed["values"], packed["levels"], ordered=True)
            for name, packed in covariates.items()
        }
    )
    plain = {term.factor.name for term in model.group_terms if term.expr.name == "Intercept"}
    for term in model.group_terms:
        beside = [Intercept()] * (term.factor.name in plain)
        slopes = None if term.expr.name == "Intercept" else _Design([*beside, term.expr], training)
        random.append(([part.name for part in term.factor.components], slopes))
    return _Design(model.common_terms, training), random
