"""The README's example and the scripts, run as a user would run them."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.long


def run(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_readme_example(tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    (tmp_path / "example.py").write_text(code)
    assert re.search("heritability.*reliability", run("example.py", folder=tmp_path), re.DOTALL)


def test_demo(tmp_path):
    assert "held-out accuracy" in run(ROOT / "tutorials" / "demo.py", folder=tmp_path)
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("models/*/reproduce.py")), ids=lambda p: p.parent.name
)
def test_reproductions_run(script, tmp_path, data_folder):
    assert "published" in run(script, "--short", folder=tmp_path)
