"""Save the fixtures of the installed release: `python -m tests.released.save NAME`.

Run it once under each major version of PyMC.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pymc as pm

import bayesalpha as ba
from tests.released.cases import CASES, DRAWS, RUN, results
from tests.released.interface import interface

FORMATS = Path(__file__).parents[1] / "formats"


def save_case(name, folder):
    """Write a case's checkpoint, its fit, and the tables from that fit."""
    case = CASES[name]
    idata = ba.sample(case.build(), DRAWS, checkpoint=folder / "run", **RUN, **case.options)
    ba.save(idata, folder / "fit.nc")
    for title, table in results(name, idata).items():
        table.to_csv(folder / f"{title}.csv")


if __name__ == "__main__":
    release = sys.argv[1]
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    (FORMATS / f"{release}-interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in CASES:
            save_case(name, Path(folder, name))
        shutil.make_archive(str(FORMATS / f"{release}-pymc{pm.__version__[0]}"), "xztar", folder)
