import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pooch
import pytest

import bayesalpha as ba
from bayesalpha.datasets import files

NAME, CONTENT = "toy/file.bin", b"some original bytes"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Serve one file on the loopback interface, and cache in a temporary folder."""
    original = tmp_path / "site" / "owner" / "a folder" / "file.bin"
    original.parent.mkdir(parents=True)
    original.write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        source = files.Source("owner/a folder", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(files, "SOURCES", {NAME: source})
        monkeypatch.setattr(files, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BAYESALPHA_DATA", raising=False)
        yield original, server
        server.shutdown()


def test_a_download_is_cached_and_a_damaged_copy_is_replaced(served):
    path = files.locate(NAME, download=True)
    path.write_bytes(b"damaged")
    assert files.locate(NAME, download=True).read_bytes() == CONTENT
    served[0].unlink()
    assert files.locate(NAME, download=True) == path


def test_a_wrong_checksum_is_refused(served, tmp_path):
    served[0].write_bytes(b"something else")
    with pytest.raises(OSError, match="SHA256"):
        files.locate(NAME, download=True)
    assert not (tmp_path / "cache" / NAME).exists()


def test_with_no_network_the_error_says_where_to_put_which_file(served, tmp_path):
    served[1].shutdown()
    served[1].server_close()
    with pytest.raises(OSError, match="BAYESALPHA_DATA") as caught:
        files.locate(NAME, download=True)
    advice = f"a%20folder/file.bin and save it as {tmp_path / 'cache' / NAME}"
    assert advice in str(caught.value)


def test_the_users_folder_is_used_instead_and_never_written(served, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESALPHA_DATA", str(tmp_path / "mine"))
    with pytest.raises(FileNotFoundError, match="BAYESALPHA_DATA is set"):
        files.locate(NAME, download=True)
    path = tmp_path / "mine" / NAME
    path.parent.mkdir(parents=True)
    path.write_bytes(b"edited")
    with pytest.raises(ValueError, match="checksum"):
        files.locate(NAME, download=True)
    assert path.read_bytes() == b"edited"


@pytest.mark.parametrize("name", ["wheat", "pine", "mice"])
def test_originals_equal_their_plain_copies(name, data_folder):
    data = getattr(ba.datasets, f"load_{name}")()
    copy = ba.read_genotypes(data_folder / name / "genotypes.csv.gz")
    assert data.genotypes.to_pandas().equals(copy.to_pandas())
    phenotypes = ba.read_phenotypes(data_folder / name / "phenotypes.csv")
    pd.testing.assert_frame_equal(data.phenotypes, phenotypes, check_dtype=False)
    if name == "mice":
        table = pd.read_csv(data_folder / "mice" / "map.csv", index_col=0, dtype={1: str})
        pd.testing.assert_frame_equal(data.genotypes.map, table, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maize_drops", "maize_g2f", "rice_growth"])
def test_trials_equal_their_plain_copies(name, data_folder):
    data = getattr(ba.datasets, f"load_{name}")()
    copy = pd.read_csv(data_folder / name / "phenotypes.csv", index_col=0, dtype={"id": str})
    ours, theirs = (
        table.rename(columns={"grain.yield": "yield"}).astype(
            {"population": str} if "population" in table else {}
        )
        for table in (data.phenotypes, copy)
    )
    shared = list(ours.columns.intersection(theirs.columns))
    assert len(shared) >= 3
    ours, theirs = (table[shared].sort_values(["id", *shared]) for table in (ours, theirs))
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    is_matrix = name == "maize_g2f"
    path = data_folder / name / ("kinship.csv.gz" if is_matrix else "genotypes.csv.gz")
    first = pd.read_csv(path, index_col=0, nrows=3, dtype={"id": str})
    table = data.genotypes if is_matrix else data.genotypes.to_pandas()
    np.testing.assert_allclose(table.loc[first.index, first.columns], first, atol=1e-7)


@pytest.mark.slow
def test_the_weather_of_each_year_of_rice(data_folder):
    rice = ba.datasets.load_rice_weather()
    counts = rice.phenotypes["environment"].value_counts()
    assert counts[rice.covariates.index].tolist() == [93, 292, 316, 316, 134]
    assert rice.covariates.shape == (5, 53)
    assert rice.covariates.loc["2010", "SolRad_V"] == pytest.approx(487.5262)
    assert rice.phenotypes.index.isin(rice.genotypes.ids).all()


def test_sources_match_the_provenance(data_folder):
    table = pd.read_csv(data_folder / "PROVENANCE.tsv", sep="\t", index_col="file")
    for name, source in files.SOURCES.items():
        row = table.loc[name]
        assert f"{source.location}/{name.split('/')[1]}" == "/".join(row.iloc[:3])
        assert source.sha256 == row["sha256"]


def test_families_and_the_pedigree(data_folder):
    maize, soybean, pine = (
        ba.datasets.load_usnam(),
        ba.datasets.load_tpod(),
        ba.datasets.load_pine(),
    )
    dosages, families = maize.genotypes.to_pandas(), maize.phenotypes["family"]
    assert (dosages.loc["B73"] == 0).all()
    # Half of a line's genome is from B73, so its family averages half of the other parent's dosage.
    for _, means in dosages.groupby(families).mean().iterrows():
        assert dosages.iloc[1:6].corrwith(means, axis=1).max() > 0.9
    assert soybean.genotypes.map.loc["Gm01_3321482"].tolist() == ["1", 3.321482]
    assert soybean.phenotypes["family"].nunique() == 2
    assert pine.pedigree.loc["1092034"].to_dict() == {"sire": "44112", "dam": "44128"}


def test_salmon_equals_its_plain_copy(data_folder):
    salmon = ba.datasets.load_salmon()
    copy = ba.read_phenotypes(data_folder / "salmon" / "phenotypes.csv")
    pd.testing.assert_frame_equal(salmon.phenotypes[copy.columns], copy)
    calls = pd.read_csv(data_folder / "salmon" / "genotypes.csv.gz", index_col=0, nrows=3)
    assert (salmon.genotypes.to_pandas()[:3].fillna(9) == calls.fillna(9)).all(axis=None)
    assert salmon.phenotypes["gill_score"].value_counts().sort_index().tolist() == [
        *(91, 359, 640, 373, 18)
    ]
    assert salmon.pedigree.loc["Fish_00002"].tolist() == ["Sire2", "Dam2"]
