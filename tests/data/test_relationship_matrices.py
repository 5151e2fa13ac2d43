"""A relationship matrix is used as one, or refused. It is never fitted as dosages."""

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from tests.released.cases import EVERYONE, KINSHIP, Y

IDS = pd.Index([f"{775 + 3 * k}" if k % 2 else f"line-{k}" for k in range(60)])
K, RECORDS = KINSHIP.set_axis(IDS).set_axis(IDS, axis=1), Y.set_axis(IDS[:48])
IN_R = K.rename(columns=lambda name: f"X{name}" if name.isdigit() else name.replace("-", "."))
NUMBERED = K.set_axis(range(1, 61), axis=1)


def values(matrix):
    return ba.blup(ba.gblup(matrix, RECORDS)).predict().loc[IDS]


@pytest.mark.parametrize(
    "matrix", [IN_R, IN_R.sample(frac=1, random_state=0), NUMBERED, NUMBERED.add_prefix("V")]
)
def test_columns_with_other_labels_give_the_same_fit(matrix, caplog):
    pd.testing.assert_frame_equal(values(matrix), values(K), rtol=1e-4)
    assert ("order of the rows" in caplog.text) == ("line.0" not in matrix)


@pytest.mark.parametrize(
    "matrix",
    [
        NUMBERED.sample(frac=1, random_state=0),
        K[:48],
        IN_R.iloc[:, :48],
        ba.Genotypes(K),
        K.where(np.tri(60, dtype=bool)),
        NUMBERED.where(np.tri(60, dtype=bool)),
    ],
    ids=["shuffled", "some rows", "some columns", "read as genotypes", "half", "half, numbered"],
)
def test_what_cannot_be_joined_is_refused(matrix):
    with pytest.raises(ValueError, match=r"looks like a relationship matrix|not a finite number"):
        ba.gblup(matrix, RECORDS)


@pytest.mark.parametrize("matrix", [K, IN_R, K.to_numpy()[:48, :48]])
def test_a_marker_model_refuses_one(matrix):
    with pytest.raises(ValueError, match=r"looks like a relationship matrix.*gblup"):
        ba.bayes_cpi(matrix, RECORDS)


def test_square_tables_of_dosages_are_still_dosages(rng):
    numbers = range(1, 49)
    fractions = pd.DataFrame(rng.uniform(0, 2, (48, 48)), numbers, numbers)
    root = np.linalg.cholesky(K.to_numpy()[:48, :48])
    for table in (fractions, root, EVERYONE.to_pandas().iloc[:12].to_numpy()):
        y = Y.to_numpy()[: len(table)]
        assert "marker_effects" in ba.ridge(table, y).named_vars
    assert "dosage_mean" in ba.gblup(fractions.add_prefix("m"), Y.to_numpy()).named_vars
