import arviz as az
import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group, groups_of
from tests.sampling.test_checkpoints import FAMILIES, unbroken


@pytest.mark.parametrize("name", FAMILIES[3:])
def test_a_saved_fit_opens_whole_here_and_in_arviz(name, tmp_path):
    idata = unbroken(name)
    ba.save(idata, tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    ba.save(loaded, tmp_path / "fit.nc")
    assert type(loaded) is type(idata)
    for other in (loaded, az.from_netcdf(tmp_path / "fit.nc")):
        for own, expected in groups_of(idata).items():
            xr.testing.assert_equal(group(other, own), expected)
    analyse = ba.effect_curves if name == "dynamic" else ba.marker_table
    pd.testing.assert_frame_equal(analyse(loaded), analyse(idata))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(tree, path, **options):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    ba.save(unbroken("ridge"), path := tmp_path / "fit.nc")
    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        ba.save(unbroken("bayes_cpi"), path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_newer_and_damaged_files(tmp_path):
    ba.save(unbroken("ridge"), path := tmp_path / "fit.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesalpha_format"] = 3
    with pytest.raises(ValueError, match=r"has format 3.*upgrade bayesalpha"):
        ba.load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match=r"fit.nc is not a saved fit, or is damaged"):
        ba.load(path)


def test_a_file_with_any_block_zeroed_or_any_bit_changed_is_refused(tmp_path):
    ba.save(unbroken("families"), path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for start in [*range(0, len(whole), 4096), len(whole) - 20]:
        for new in (bytes(len(whole[start : start + 4096])), bytes([whole[start] ^ 1])):
            if (damaged := whole[:start] + new + whole[start + len(new) :]) != whole:
                path.write_bytes(damaged)
                with pytest.raises(ValueError, match="damaged"):
                    ba.load(path)


def test_a_file_that_another_program_has_changed_on_purpose_opens(tmp_path):
    ba.save(unbroken("ridge"), path := tmp_path / "fit.nc")
    az.from_netcdf(path).sel(chain=[1]).to_netcdf(tmp_path / "one.nc")
    assert ba.load(tmp_path / "one.nc").posterior.sizes["chain"] == 1
    ba.save(unbroken("ridge"), path := tmp_path / "more.nc")
    xr.Dataset({"x": 1.0}).to_netcdf(path, "a", group="notes", engine="h5netcdf")
    assert group(ba.load(path), "notes")["x"] == 1.0
