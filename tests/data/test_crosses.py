import itertools
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba

MAP = pd.DataFrame({"chromosome": 1, "position": [7.5, 0.5, 3.2]}, index=["m3", "m1", "m2"])
CSV = "weight,id,m1,m2,m3\n,,1,1,2\n,,0,12.5,3\n1.5,a,A,H,C\n-,b,B,-,A\n2.5,c,D,H,H\n"


def rotate(text):
    return "\n".join(map(",".join, zip(*(line.split(",") for line in text.split()), strict=True)))


def test_f2_probabilities_by_summing_over_both_gametes():
    cross = ba.Cross(
        pd.DataFrame([["C", "-", "A"]], columns=["m1", "m2", "m3"]), MAP, "f2", error_rate=0.02
    )
    r = (1 - np.exp(-2 * np.array([0.03, 0.04]))) / 2  # From m1 to the locus at 3.5, and on to m3.
    totals = np.zeros(3)
    for gametes in itertools.product(itertools.product([0, 1], repeat=3), repeat=2):
        first, middle, last = np.sum(gametes, axis=0)
        chance = np.where(np.diff(gametes), r, 1 - r).prod()
        totals[middle] += chance * (0.99 if first else 0.02) * (0.01 if last else 0.98)
    assert list(cross.grid["position"]) == list(np.arange(0.5, 8))
    np.testing.assert_allclose(cross.probabilities[0, 3], totals / totals.sum())


R_SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
codes <- if (arguments[2] == "f2") c("A", "H", "B", "D", "C") else c("A", "B")
cross <- qtl::read.cross("csv", file = arguments[1], genotypes = codes, na.strings = c("-", "*"),
                         crosstype = arguments[2])
cross <- qtl::calc.genoprob(cross, step = 1, error.prob = 0.01)
table <- cross$geno[[arguments[3]]]$prob
offsets <- attr(table, "map") - min(attr(table, "map"))
writeBin(as.vector(table[, abs(offsets - round(offsets)) < 1e-9, ]), arguments[4])
"""


@pytest.mark.parametrize(
    ("name", "kind", "chromosome"),
    [
        ("listeria/listeria.csv", "f2", "13"),
        *(("grav1/input_rev.csv", k, "4") for k in ("ril", "bc", "dh")),
    ],
)
def test_probabilities_equal_those_of_r_qtl(name, kind, chromosome, data_folder, tmp_path):
    probe = ["Rscript", "-e", "library(qtl)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with the package qtl")
    (tmp_path / "script.R").write_text(R_SCRIPT)
    arguments = [data_folder / name, kind.replace("ril", "riself"), chromosome, "out.bin"]
    subprocess.run(
        ["Rscript", "script.R", *arguments], cwd=tmp_path, check=True, capture_output=True
    )
    ours = ba.read_cross(data_folder / name, kind, error_rate=0.01).probabilities
    ours = ours[:, ours["chromosome"] == chromosome].values
    np.testing.assert_allclose(
        ours, np.fromfile(tmp_path / "out.bin").reshape(ours.shape, order="F"), atol=1e-9
    )


def test_every_layout_reads_the_same(tmp_path):
    genotypes = "\n".join(line.split(",", 1)[1] for line in CSV.split())
    phenotypes = "weight,id\n2.5,c\n1.5,a\nNA,b\n"
    texts = [CSV, rotate(CSV), genotypes, phenotypes, rotate(genotypes), rotate(phenotypes)]
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.csv").write_text(text)
    crosses = [ba.read_cross(tmp_path / f"{k}.csv", "f2") for k in (0, 1)]
    crosses += [
        ba.read_cross(tmp_path / f"{k}.csv", "f2", phenotypes=tmp_path / f"{k + 1}.csv")
        for k in (2, 4)
    ]
    for cross in crosses:
        assert cross.probabilities.equals(crosses[0].probabilities)
        assert list(cross.probabilities[:, 0].idxmax("genotype")) == ["AA", "BB", "AB"]
        np.testing.assert_array_equal(
            cross.phenotypes["weight"][["a", "b", "c"]], [1.5, np.nan, 2.5]
        )


def test_the_three_layouts_of_listeria(data_folder, caplog):
    folder = data_folder / "listeria"
    plain = ba.read_cross(folder / "listeria.csv", kind="f2")
    assert "Left out chromosome X" in caplog.text
    split = ba.read_cross(folder / "listeria_gen.csv", "f2", phenotypes=folder / "listeria_phe.csv")
    for other in (ba.read_cross(folder / "listeria_rot.csv", kind="f2"), split):
        assert other.probabilities.equals(plain.probabilities)
        assert other.phenotypes.equals(plain.phenotypes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("B,-,A", "B,-,Q"), "marker 'm3' has the unknown code 'Q' for ID 'b'"),
        (CSV.replace("12.5", "12500000"), "marker 'm2'.*base pairs"),
        (CSV.replace("12.5", ""), "absent or have no position: 'm2'"),
        (CSV.replace("B,-,A", "B,-"), "line 5: 4 values"),
        (CSV.replace(",,0,12.5,3\n", ""), "not in a layout of R/qtl"),
        (CSV.replace(",b,", ",a,"), "IDs must be unique"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "cross.csv").write_text(text)
    with pytest.raises(ValueError, match=f"cross.csv.*{message}"):
        ba.read_cross(tmp_path / "cross.csv", "f2")


def test_codes():
    letters = pd.DataFrame([["A", "B", "-"], ["B", "B", "A"]], columns=["m1", "m2", "m3"])
    dosages = letters.map({"A": 0.0, "B": 2.0}.get)
    expected = ba.Cross(letters, MAP, "ril").probabilities
    others = [
        ba.Cross(ba.Genotypes(dosages), MAP, "ril"),
        ba.Cross(dosages.fillna(9) + 1, MAP, "ril", codes=[1, 3], missing=10),
    ]
    assert all(other.probabilities.equals(expected) for other in others)
    with pytest.raises(ValueError, match="unknown code 'H'"):
        ba.Cross(letters.replace("-", "H"), MAP, "ril")
    with pytest.raises(ValueError, match="absent or have no position: 'm2'"):
        ba.Cross(letters, MAP.drop("m2"), "ril")
