"""What a model says about weights and missing calls."""

import warnings

import numpy as np
import pytest

import bayesalpha as ba
from tests.released.cases import EVERYONE, FRAME, RUN, TRAITS, Y

AVERAGE = "heritability_of_average_record"
MISSING = EVERYONE.to_pandas().isna()


@pytest.mark.parametrize(("factory", "y"), [(ba.ridge, Y), (ba.multitrait_ridge, TRAITS)])
def test_the_heritability_of_the_average_record_has_no_unit(factory, y):
    errors, found = np.linspace(0.6, 1.4, 48), []
    for unit in (1.0, 1000.0, 0.1):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            model = factory(EVERYONE, unit * y, weights=(unit * errors) ** -2)
        assert any(AVERAGE in str(warning.message) for warning in seen) == (unit != 1.0)
        posterior = ba.sample(model, 4, **RUN).posterior
        found.append(posterior[AVERAGE].values)
        odds = (1.0 / posterior["heritability"].values - 1.0) * np.mean((unit * errors) ** 2)
        np.testing.assert_allclose(found[-1], 1.0 / (1.0 + odds), rtol=1e-6)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-3)
    assert AVERAGE not in factory(EVERYONE, y).named_vars


def reports(caplog):
    found = [text for text in caplog.messages if "missing calls" in text]
    caplog.clear()
    return [int(text.split()[1]) for text in found]


def test_missing_calls_are_counted_once(caplog):
    count = MISSING[:48].to_numpy().sum()
    ba.lande_thompson(EVERYONE, Y, families=FRAME["family"])
    assert reports(caplog) == [count]
    ba.ridge(EVERYONE.to_pandas() / 2, Y)
    assert reports(caplog) == [count]
    idata = ba.sample(ba.ridge(EVERYONE, Y, dominance=True), 2, **RUN)
    assert reports(caplog) == [count]
    ba.predict(idata, EVERYONE)
    assert reports(caplog) == [MISSING.to_numpy().sum()]
    options = {"folds": 2, "draws": 4, "tune": 2, "cores": 1, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):
        ba.cross_validate([ba.ridge, ba.gblup], EVERYONE, Y, **options)
    assert reports(caplog) == [count]
    ba.ridge(EVERYONE.to_pandas().fillna(1), Y)
    assert not reports(caplog)
