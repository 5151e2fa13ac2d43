import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesalpha as ba
from bayesalpha.data.pedigrees import as_pedigree, relationships_of
from bayesalpha.kernels.numerics.sparse_cholesky import covariance_times, sparse_precision
from tests.support.mixed_problems import tabular_relationships


@given(st.integers(0, 10**6), st.integers(2, 14))
def test_the_sparse_inverse_is_that_of_the_tabular_method(seed, count):
    rng, ids = np.random.default_rng(seed), [f"a{k}" for k in range(count)]
    parents = [[[None, *ids][j] for j in rng.integers(k + 1, size=2)] for k in range(count)]
    table = pd.DataFrame(parents, ids, ["sire", "dam"], dtype=object)
    listed = table.sample(frac=1, random_state=rng).drop("a0")  # A founder needs no row.
    found = relationships_of(as_pedigree(listed), pd.Index(["a0"]))
    a = tabular_relationships(table).loc[found.ids, found.ids].to_numpy()
    np.testing.assert_allclose(found.diagonal, a.diagonal())
    np.testing.assert_allclose(covariance_times(found.recursion, np.eye(count)), a, atol=1e-12)
    np.testing.assert_allclose(sparse_precision(found.recursion) @ a, np.eye(count), atol=1e-9)


def read(tmp_path, text, **options):
    (tmp_path / "pedigree.csv").write_text(text)
    return ba.read_pedigree(tmp_path / "pedigree.csv", **options)


def test_ids_stay_text_and_columns_are_known_by_name(tmp_path):
    found = read(
        tmp_path,
        "Mother;ID;year;Father_ID\n007;1;2001;7\nNA;007;2000;0\n-9;7;2000;\n007;1;2001;7\n",
        missing=-9,
    )
    assert found.fillna("?").to_dict("index") == {
        "1": {"sire": "7", "dam": "007"},
        "007": {"sire": "?", "dam": "?"},
        "7": {"sire": "?", "dam": "?"},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,sire,dam\na,b,0\nb,c,0\nc,0,a\nd,a,b\n", "loop: '[abc]' is its own ancestor"),
        ("id,sire,dam\na,a,0\n", "loop: 'a'"),
        ("id,sire,dam\na,b,c\na,b,d\n", "different parents for one ID: 'a'"),
        ("id,sire,dam\na,-9,-9\n", "line 2: the parent '-9' looks like a code"),
        ("id,s,d\na,0,0\nb,a,0\n", "one column named sire or father"),
        ("id,sire,dam\n0,a,b\n", "cannot be an ID"),
    ],
)
def test_bad_pedigrees_name_the_culprit(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def both_ways(tmp_path, table):
    """Return functions that check a pedigree as a DataFrame, and as a file."""
    return lambda: as_pedigree(table), lambda: read(tmp_path, table.to_csv(index_label="id"))


@pytest.mark.parametrize("code", [0, 0.0, "0.0", "0000", ".", "NA", "n/a", " ", "-", "?", None])
def test_codes_for_an_unknown_parent(code, tmp_path):
    table = pd.DataFrame({"sire": [code, code, "1.0"], "dam": [code, code, 2.0]}, [1, 2, 3])
    for check in both_ways(tmp_path, table):
        assert check().fillna("").to_numpy().tolist() == [["", ""], ["", ""], ["1", "2"]]


@pytest.mark.parametrize("code", [-9, -2.0, "unknown", "UNK", "*"])
def test_a_parent_like_a_code_needs_a_row_or_a_keyword(code, tmp_path):
    table = pd.DataFrame({"sire": [code, "a"], "dam": [0, 0]}, ["a", "b"])
    for check in both_ways(tmp_path, table):
        with pytest.raises(ValueError, match="looks like a code for unknown"):
            check()
    text = table.to_csv(index_label="id")
    assert read(tmp_path, text, missing=code)["sire"].isna().tolist() == [True, False]
    real = as_pedigree(read(tmp_path, text, missing=[]))
    assert real.loc["a", "sire"] in real.index


def test_the_advice_covers_every_group_of_unknown_parents(tmp_path):
    with pytest.raises(ValueError, match=r"missing=\['-1', '-2', '-3'\]"):
        read(tmp_path, "id,sire,dam\na,-1,-2\nb,-3,a\n", missing=-1)
    text = "".join(f"{k} -{k} 0\n" for k in range(1, 41))
    with pytest.raises(ValueError, match=r"missing=range\(-40, 0\)"):
        read(tmp_path, text)
    assert read(tmp_path, text, missing=range(-40, 0)).isna().all(axis=None)


@pytest.mark.parametrize(("own", "parent"), [("007", "7"), ("Bull 1", "bull1"), ("a", "9999")])
def test_a_doubtful_parent_is_reported(own, parent, tmp_path, caplog):
    for check in both_ways(tmp_path, pd.DataFrame({"sire": [0, parent], "dam": 0}, [own, "b"])):
        caplog.clear()
        assert check().loc["b", "sire"] == parent
        assert repr(parent) in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "a 0 0\nb 0 0\nc a b\n",
        "c,a,b\na,,\nb,,\n",
        "Herd 7\nc a b\na 0 0\n",
        "  c  a  b\n  a  0  0\n",
    ],
)
def test_a_pedigree_with_no_header(text, tmp_path):
    assert read(tmp_path, text).loc["c"].tolist() == ["a", "b"]
