import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba

ROWS = {
    "a": "f,0,A,A,H",
    "b": "f,1,H,B,-",
    "c": "m,0,B,A,B",
    "d": "m,1,A,-,B",
    "e": "f,1,A,H,C",
}
HEAD = "id,sex,pgm,m,x1,x2\n,,,1,X,X\n,,,0,0,10\n"
CSV = HEAD + "".join(f"{name},{row}\n" for name, row in ROWS.items())


def on_x(cross):
    return cross.probabilities[:, (cross.grid["chromosome"] == "X").to_numpy()]


def test_each_group_has_its_two_genotypes(save):
    cross = ba.read_cross(save(CSV), "f2", error_rate=1e-12)
    assert cross.sex.tolist() == ["female", "female", "male", "male", "female"]
    r = (1 - np.exp(-0.2)) / 2
    expected = [[0, 1, 0], [0, r, 1 - r], [0, 0, 1], [0, 0, 1], [0, 1 - r, r]]
    np.testing.assert_allclose(on_x(cross)[:, -1], expected, atol=1e-9)
    np.testing.assert_allclose(on_x(cross)[3, 0], [r, 0, 1 - r], atol=1e-9)


R_SCRIPT = """
set.seed(1)
map <- qtl::sim.map(c(40, 60), 5, include.x = TRUE, eq.spacing = TRUE)
cross <- qtl::sim.cross(map, n.ind = 60, type = "f2", missing.prob = 0.3)
cross$pheno$sex <- factor(rep(c("f", "m"), 30))
cross$pheno$pgm <- rep(0:1, each = 30)
qtl::write.cross(cross, "csv", "cross")
cross <- qtl::calc.genoprob(cross, step = 1, error.prob = 0.01)
full <- qtl:::reviseXdata("f2", "full", qtl::getsex(cross), prob = cross$geno$X$prob,
                          cross.attr = attributes(cross))
writeLines(dimnames(full)[[3]], "genotypes.txt")
writeBin(as.vector(full), "out.bin")
"""


def test_probabilities_equal_those_of_r_qtl(tmp_path):
    probe = ["Rscript", "-e", "library(qtl)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with the package qtl")
    (tmp_path / "script.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "script.R"], cwd=tmp_path, check=True, capture_output=True)
    ours = on_x(ba.read_cross(tmp_path / "cross.csv", "f2", error_rate=0.01)).values
    names = (tmp_path / "genotypes.txt").read_text().split()
    theirs = np.fromfile(tmp_path / "out.bin").reshape((*ours.shape[:2], -1), order="F")
    places = {"AA": 0, "AY": 0, "ABf": 1, "ABr": 1, "BB": 2, "BY": 2}
    np.testing.assert_allclose(ours, theirs @ np.eye(3)[[places[n] for n in names]], atol=1e-9)


def test_sexes_can_be_given_in_many_forms(save):
    expected = ba.read_cross(save(CSV), "f2").probabilities
    path = save(CSV.replace("sex,pgm", "gender,cross"), "other.csv")
    sexes = pd.Series(["M", "Male", "FEMALE", "f", "F"], list("dcbae"))
    for sex, direction in [
        ("gender", "cross"),
        (sexes, [0, 1, np.nan, np.nan, 1]),
        ([0, 0, 1, 1, 0], {"a": "forward", "b": "reverse", "e": "reverse"}),
    ]:
        found = ba.read_cross(path, "f2", sex=sex, direction=direction)
        assert found.probabilities.equals(expected)
    assert "X" not in set(ba.read_cross(save(CSV), "f2", sex=False).grid["chromosome"])


def test_one_direction_is_read_from_the_calls(data_folder, save):
    listeria = ba.read_cross(data_folder / "listeria" / "listeria.csv", "f2", sex="female")
    assert on_x(listeria).sel(genotype="BB").max() == 0
    text = CSV.replace("pgm", "other").replace("a,f,0,A,A,H", "a,f,0,A,B,H")
    assert on_x(ba.read_cross(save(text), "f2"))[0, :, 0].max() == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a,f,", "a,,", "sex is missing for these IDs: 'a'"),
        ("a,f,", "a,2,", "ID 'a' has '2'"),
        ("a,f,0", "a,f,", "direction is missing for these females: 'a'"),
        ("a,f,", "a,m,", "1 of the 8 calls on the X do not suit.*'a'"),
        ("pgm", "other", "calls on the X do not suit"),
    ],
)
def test_useless_sexes_are_refused_if_given_and_announced_if_found(old, new, message, save, caplog):
    path = save(CSV.replace(old, new))
    with pytest.raises(ValueError, match=message):
        ba.read_cross(path, "f2", sex="sex")
    assert list(ba.read_cross(path, "f2").grid["chromosome"]) == ["1"]
    assert "The sexes are not used" in caplog.text


def test_a_few_impossible_calls_are_missing_and_named(save, caplog):
    many = CSV + "".join(f"n{k},m,0,A,A,B\n" for k in range(20))
    wrong = ba.read_cross(save(many + "z,m,0,A,H,B\n"), "f2")
    assert "1 calls on the X are read as missing" in caplog.text
    assert "'z'" in caplog.text
    absent = ba.read_cross(save(many + "z,m,0,A,-,B\n"), "f2")
    assert wrong.probabilities.equals(absent.probabilities)


@pytest.mark.parametrize("in_file", [False, True])
def test_the_control_file_of_qtl2_states_sexes_and_directions(in_file, save, caplog):
    expected = ba.read_cross(save(CSV), "f2").probabilities
    cells = {name: row.split(",") for name, row in ROWS.items()}
    save("id,m,x1,x2\n" + "".join(f"{k},{','.join(c[2:])}\n" for k, c in cells.items()), "geno.csv")
    save("marker,chr,pos\nm,1,0\nx1,20,0\nx2,20,10\n", "map.csv")
    lines = (f"{k},{c[0]}{c[0]},way{c[1]}\n" for k, c in reversed(cells.items()))
    save("id,s,way\n" + "".join(lines), "covar.csv")
    control = {"crosstype": "f2", "geno": "geno.csv", "gmap": "map.csv", "covar": "covar.csv"}
    control |= {"x_chr": "20", "cross_info": {"covar": "way", "way0": 0, "way1": 1}}
    control["sex"] = {"ff": "female", "mm": "male"}
    control["sex"] |= {"file": "covar.csv"} if in_file else {"covar": "s"}
    assert ba.read_cross(save(json.dumps(control), "a.json")).probabilities.equals(expected)
    control["cross_info"] = {"covar": "way", "way0": 1, "way1": 0}
    assert len(ba.read_cross(save(json.dumps(control), "a.json")).grid) == 1
    assert "do not suit" in caplog.text
