from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesalpha as ba

TABLE = pd.DataFrame(
    {"a": [0, 1, 2, 1], "b": [2, 2, 2, 1], "c": [0, np.nan, np.nan, 2]}, index=[7, 8, 9, 10]
)
MAP = pd.DataFrame({"chromosome": [2, "X", 1], "position": [3, 2, 1]}, index=["c", "b", "a"])


@pytest.mark.parametrize(
    "values",
    [TABLE, TABLE.astype("Int64"), TABLE.astype(object), xr.DataArray(TABLE), TABLE.fillna(-9)],
)
def test_labelled_tables_keep_their_values_and_labels(values):
    genotypes = ba.Genotypes(values, missing=-9)
    assert list(genotypes.ids) == ["7", "8", "9", "10"]
    assert list(genotypes.markers) == ["a", "b", "c"]
    assert genotypes.shape == (4, 3)
    assert genotypes._calls.dtype == np.int8
    np.testing.assert_array_equal(genotypes.to_pandas(), TABLE)


def test_masked_cells_are_missing_and_the_input_is_untouched():
    values = np.ma.masked_equal(TABLE.fillna(-9).to_numpy(np.float32), -9)
    np.testing.assert_array_equal(ba.Genotypes(values).to_pandas(), TABLE)
    ba.Genotypes(values.data, missing=-9)
    assert values.data.min() == -9


def test_fractions_in_a_late_block_are_kept(monkeypatch):
    monkeypatch.setattr("bayesalpha.data.calls._BLOCK_CELLS", 4)
    table = TABLE.assign(d=[0.5, 1, 1.25, 2])
    np.testing.assert_array_equal(ba.Genotypes(table).to_pandas(), table)


def test_map_is_joined_by_name(caplog):
    table = ba.Genotypes(TABLE, MAP.drop("b")).map
    assert table.loc[["a", "c"]].to_dict("list") == {"chromosome": ["1", "2"], "position": [1, 3]}
    assert list(table.index) == ["a", "b", "c"]
    assert "1 markers have no map position: 'b'" in caplog.text


@pytest.mark.parametrize("shift", [0, -1])
def test_filter(shift):
    genotypes = ba.Genotypes(TABLE + shift, MAP)
    assert list(genotypes.filter(min_maf=0.125).markers) == ["a", "b", "c"]
    assert list(genotypes.filter(min_maf=0.2).map.index) == ["a", "c"]
    assert list(genotypes.filter(max_missing=0.25).markers) == ["a", "b"]
    with pytest.raises(ValueError, match="min_maf"):
        genotypes.filter(min_maf=5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (TABLE.set_axis([7, "7", 8, 9]), "IDs must be unique.*'7'"),
        (TABLE.set_axis(["a", "a", "b"], axis=1), "marker names must be unique.*'a'"),
        (TABLE.set_axis([1, 2, None, 4]), "IDs must not be blank, but number 3"),
        (TABLE.assign(b=[0, "AB", 1, 1]), "marker 'b' has the text 'AB' for ID '8'"),
        (TABLE.assign(b=[0, 1, np.inf, 1]), "marker 'b' is inf for ID '9'"),
        (TABLE.fillna(-9), "marker 'c' is -9 for ID '8'.*missing=-9"),
        (TABLE.fillna(9), "missing=9"),
        (TABLE.fillna(5), "missing=5"),
        (TABLE.fillna(-1), "missing=-1"),
        ((TABLE * 0.9).fillna(-999), "missing=-999"),
        (TABLE.assign(animal=[1001, 1002, 1003, 1004]), "column 'animal'"),
        (np.zeros(3), r"shape is \(3,\)"),
        (np.zeros((0, 3)), "empty"),
    ],
)
def test_bad_genotypes(values, message):
    with pytest.raises(ValueError, match=message):
        ba.Genotypes(values)


@pytest.mark.parametrize(
    "code", [np.array(-9), np.array([-9]), {-9}, [[-9]], np.int8(-9), Decimal(-9)]
)
def test_a_code_may_be_any_kind_of_number(code):
    np.testing.assert_array_equal(ba.Genotypes(TABLE.fillna(-9), missing=code).to_pandas(), TABLE)


def test_a_value_like_a_code_can_be_declared_real():
    assert ba.Genotypes(TABLE.fillna(9), missing=[]).to_pandas().max().max() == 9


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (MAP.drop(columns="position"), "no column 'position'"),
        (MAP.reset_index(), "no markers in common"),
        (MAP.assign(position=[1, "far", 3]), "marker 'b' is 'far'"),
    ],
)
def test_bad_map(table, message):
    with pytest.raises(ValueError, match=message):
        ba.Genotypes(TABLE, table)


def binomial(ploidy, rng):
    return rng.binomial(ploidy, rng.uniform(0.05, 0.95, 60), (50, 60)).astype(float)


@pytest.mark.parametrize("share", [0.0, 0.05])
@pytest.mark.parametrize(
    ("coding", "code"),
    [
        ("diploid", 3),
        ("diploid", 4),
        ("tetraploid", -1),
        ("tetraploid", 5),
        ("fractions", -1),
        ("fractions", 3),
        ("shares", -1),
        ("centred", 2),
    ],
)
def test_a_value_outside_the_coding_is_refused(coding, code, share, rng):
    values = {
        "diploid": binomial(2, rng),
        "tetraploid": binomial(4, rng),
        "fractions": rng.uniform(0, 2, (50, 60)),
        "shares": rng.uniform(0, 1, (50, 60)),
        "centred": binomial(2, rng) - 1,
    }[coding]
    ba.Genotypes(values)
    values[rng.random(values.shape) < share] = values[3, 4] = code
    with pytest.raises(ValueError, match=f"pass missing={code} "):
        ba.Genotypes(values)


@pytest.mark.parametrize("ploidy", [1, 2, 3, 4, 5, 6, 8])
def test_every_real_ploidy_passes_in_silence(ploidy, rng, caplog):
    values = binomial(ploidy, rng)
    for coding in (values, values - values.mean(axis=0), values / ploidy, 100 * values, 2 * values):
        ba.Genotypes(coding)
    assert not caplog.text


@pytest.mark.parametrize("values", [[[11, 12], [22, 0]], [["0120"], ["2110"]], [["0120120" * 3]]])
def test_digits_written_together_are_not_dosages(values):
    with pytest.raises(ValueError, match="written together"):
        ba.Genotypes(pd.DataFrame(values), missing=0)
