"""What cross-validation and forward validation share: the methods, and their whole models."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.comparison.held_out import Study, regression_of
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.joins import with_data
from bayesalpha.data.labels import as_text
from bayesalpha.data.records import BY_POSITION, OneTraitOnlyError, Records, as_pandas, as_records
from bayesalpha.data.relationship_matrices import is_relationship_matrix
from bayesalpha.data.relatives import is_pedigree
from bayesalpha.kernels.jit import Mask
from bayesalpha.kernels.numerics.threads import available_cores
from bayesalpha.sampling.convergence import MIN_ESS, ConvergenceWarning
from bayesalpha.sampling.plan import check_count


class WholeModel(NamedTuple):
    """What a method's model of all the data tells: its records, and the scale of each trait."""

    records: Records
    on_one_scale: Mask

    @classmethod
    def of(cls, model: pm.Model) -> Self:
        """Read a model, and keep none of its genotypes."""
        regression = regression_of(model)
        return cls(regression.records, regression.likelihood.on_one_scale)


Fits = dict[tuple[str, int | None], WholeModel]  # By the method, and the column of y or None.


def _by_name(factory: Any) -> dict[str, Callable[..., Any]]:
    if isinstance(factory, Mapping):
        pairs = [(str(name), function) for name, function in factory.items()]
    else:
        each = factory if isinstance(factory, list | tuple) else [factory]
        pairs = [
            (getattr(getattr(function, "func", function), "__name__", "model"), function)
            for function in each
        ]
    if not pairs or not all(callable(function) for _, function in pairs):
        raise TypeError(
            "factory must be a function such as ba.ridge, or a list or dict of them: not a model."
        )
    if len(dict(pairs)) < len(pairs):
        raise ValueError("Two factories have the same name. Pass a dict, with a name for each.")
    return dict(pairs)


def study_of(
    factory: Any,
    genotypes: Any,
    y: Any,
    options: Mapping[str, Any],
    sampling: Mapping[str, Any],
    cores: int | None,
) -> tuple[Study, Records, int]:
    """Check the arguments. Return the study, all the records, and the number of cores."""
    cores = available_cores() if cores is None else cores
    for keyword, value, least in (
        ("draws", sampling["draws"], 1),
        ("tune", sampling["tune"], 0),
        ("chains", sampling["chains"], 1),
        ("cores", cores, 1),
    ):
        check_count(keyword, value, least)
    table, has_ids = as_pandas(y)
    table = table.to_frame("y" if table.name is None else table.name) if table.ndim == 1 else table
    if not has_ids:
        table.attrs[BY_POSITION] = True
    everyone = with_data(as_records(table), options.get("data"))
    traits = pd.Index(map(as_text, table.columns))
    values = np.full(table.shape, np.nan)
    values[everyone.positions] = everyone.values
    if isinstance(genotypes, pd.DataFrame | np.ndarray) and not is_relationship_matrix(genotypes):
        genotypes = genotypes if is_pedigree(genotypes) else Genotypes(genotypes)
    study = Study(
        _by_name(factory),
        genotypes,
        pd.DataFrame(values, table.index, traits),
        has_ids,
        options,
        sampling,
        {k: labels for k, labels in everyone.declared.items() if labels.dtype != bool},
    )
    return study, everyone, cores


def whole_models(study: Study, columns: list[int]) -> Fits:
    """Build each model on all the data, which checks them."""
    found: Fits = {}
    for method in study.factories:
        try:
            if study.y.shape[1] > 1:
                found[method, None] = WholeModel.of(study.build(method, study.y, None))
                continue
        except OneTraitOnlyError:
            pass
        for column in columns:
            found[method, column] = WholeModel.of(study.build(method, study.y, column))
    return found


def warn_of_few_draws(summary: pd.DataFrame) -> None:
    """Warn if some rows of a result have a low `ess`."""
    if (poor := summary["ess"] < MIN_ESS).any():
        warnings.warn(
            f"{poor.sum()} of {len(poor)} rows come from fits with fewer than {MIN_ESS} effective "
            "draws of some scalar: see the column `ess`. Raise draws or thin.",
            ConvergenceWarning,
            stacklevel=3,
        )
