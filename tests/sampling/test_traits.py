"""Many traits on one set of genotypes."""

import collections
from concurrent import futures

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.data import coding
from bayesalpha.kernels.genotypes import moments
from bayesalpha.kernels.normal import eigenbasis
from tests.sampling.test_sample import assert_same
from tests.support.runs import OPTIONS

DATA = ba.simulate.population(40, 60, random_seed=0)
Y = DATA.phenotypes
TABLE = pd.DataFrame({"a": Y, "../b": Y[5:] ** 2, 3: np.sin(Y), "d": np.cos(Y[5:])}).loc[Y.index]
FRAME = pd.DataFrame({"pen": np.arange(40) % 7, "w": 1.0 + np.arange(40) % 2}, Y.index)
RUN = OPTIONS | {"draws": 6, "tune": 4, "cores": 1}


@pytest.mark.parametrize("factory", [ba.bayes_cpi, ba.gblup])
def test_each_fit_is_that_of_its_own_call_and_the_genotypes_are_prepared_once(factory, monkeypatch):
    calls = collections.Counter()
    for module, name in ((coding, "assemble"), (moments, "_fill"), (eigenbasis, "relationships")):
        work = getattr(module, name)
        counted = lambda *given, work=work, name=name: calls.update([name]) or work(*given)  # noqa: E731
        monkeypatch.setattr(module, name, counted)
    design = {"formula": "(1|pen)", "data": FRAME, "weights": "w"}
    fits = ba.fit_traits(factory, DATA.genotypes.to_pandas(), TABLE, **design, **RUN)
    assert list(calls.values()) == [2, 2]  # The traits have two sets of individuals.
    assert list(fits) == list(TABLE)
    for trait, fit in fits.items():
        assert_same(fit, ba.sample(factory(DATA.genotypes, TABLE[trait], **design), **RUN))


def test_nothing_is_reused_under_other_weights_or_genotypes():
    def factory(genotypes, y):
        other = genotypes.to_pandas().iloc[:, ::-1] if y.name == "d" else genotypes
        return ba.bayes_cpi(other, y, weights=FRAME["w"] ** (y.name == 3))

    for trait, fit in ba.fit_traits(factory, DATA.genotypes, TABLE, **RUN).items():
        assert_same(fit, ba.sample(factory(DATA.genotypes, TABLE[trait]), **RUN))


def test_an_executor_keeps_a_checkpoint_for_each_trait_and_passes_on_warnings(tmp_path):
    options = RUN | {"checkpoint": tmp_path / "runs", "compute_convergence_checks": True}
    with futures.ProcessPoolExecutor(2) as pool, pytest.warns(ba.ConvergenceWarning) as caught:
        fits = ba.fit_traits(ba.bayes_cpi, DATA.genotypes, TABLE, executor=pool, **options)
    assert sum("Trait '../b': Not converged" in str(note.message) for note in caught) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    assert len(list(tmp_path.glob("runs/*/run.npz"))) == 4
    for trait, fit in ba.fit_traits(ba.bayes_cpi, DATA.genotypes, TABLE, **RUN).items():
        assert_same(fits[trait], fit)


def test_a_trait_that_fails_does_not_lose_the_others():
    table = TABLE[["a"]].assign(pen=FRAME["pen"])
    with pytest.warns(UserWarning, match=r"Trait 'pen' is left out.*exactly"):
        fits = ba.fit_traits(ba.ridge, DATA.genotypes, table, formula="pen", data=FRAME, **RUN)
    assert list(fits) == ["a"]


def test_ctrl_c_keeps_the_traits_that_are_done():
    def factory(genotypes, y):
        if y.name == 3:
            raise KeyboardInterrupt
        return ba.bayes_c(genotypes, y)

    with pytest.warns(UserWarning, match="Stopped after 1 of 4 traits"):
        assert list(ba.fit_traits(factory, DATA.genotypes, TABLE, **RUN)) == ["a"]


@pytest.mark.parametrize(
    ("table", "options", "error", "text"),
    [
        (Y, {}, ValueError, "a column for each trait"),
        (TABLE.assign(name="text"), {}, ValueError, "Trait 'name'"),
        (TABLE[["a", "a"]], {}, ValueError, "trait names"),
        (TABLE, {"pi": 2.0}, ValueError, "Trait 'a': pi"),
        (TABLE, {"drawz": 5}, TypeError, "drawz"),
    ],
)
def test_bad_input_is_refused(table, options, error, text):
    with pytest.raises(error, match=text):
        ba.fit_traits(ba.bayes_c, DATA.genotypes, table, **RUN | options)
