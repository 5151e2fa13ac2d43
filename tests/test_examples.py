"""The notebooks, the scripts and every example in the docs, run as a user would run them."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesalpha as ba
from tests.support import examples

ROOT = Path(__file__).parents[1]
PUBLIC = {
    f"{own.__module__}.{name}": own
    for module in (ba, ba.terms, ba.likelihoods, ba.plots, ba.simulate, ba.datasets)
    for name in module.__all__
    if callable(own := getattr(module, name))
}
# Classes that are only returned or raised.
NOT_CALLED = (ba.ConvergenceWarning, ba.datasets.Dataset, ba.simulate.Population)
NOT_CALLED += (ba.simulate.SimulatedCross, ba.simulate.Trials, ba.simulate.BreedingProgram)
example = pytest.mark.example


def run(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def each(pattern, keep=lambda path: True, choose=list):
    paths = choose(sorted(filter(keep, ROOT.glob(pattern))))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@pytest.fixture
def among_files(tmp_path, data_folder, monkeypatch):
    examples.write_files(tmp_path, data_folder)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("name", [name for name in PUBLIC if PUBLIC[name] not in NOT_CALLED])
def test_docstrings_have_every_parameter_and_an_example(name):
    own, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    parameters = inspect.signature(getattr(own, "dist", own)).parameters.values()
    headings = re.findall(r"^(\w[\w, ]*?)(?: : .*)?$", text.partition("Parameters\n-")[2], re.M)
    wanted = {own.name for own in parameters if own.kind != own.VAR_KEYWORD}
    assert wanted <= {word for heading in headings for word in heading.split(", ")}
    assert ">>>" in text


@example
def test_readme(tmp_path):
    (tmp_path / "example.py").write_text(code_of(ROOT / "README.md"))
    assert re.search("heritability.*reliability", run("example.py", folder=tmp_path), re.DOTALL)
    assert (tmp_path / "effects.png").stat().st_size > 10_000


@example
def test_demo(tmp_path):
    assert "held-out accuracy" in run(ROOT / "tutorials" / "demo.py", folder=tmp_path)
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@example
@each("docs/*.md", code_of)
def test_pages_run(path, among_files):
    exec(compile(code_of(path), path.name, "exec"), examples.names_for(path.name))


@example
@pytest.mark.parametrize("name", [name for name in PUBLIC if "+SKIP" in PUBLIC[name].__doc__])
def test_examples_that_doctest_skips_run(name, among_files):
    names = examples.names_for(name)
    for line in doctest.DocTestParser().get_examples(PUBLIC[name].__doc__):
        exec(line.source, names)


def strays(notebook):
    """Return what a notebook shows of errors, warnings and local paths."""
    return [
        output
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for text in [output.get("text", "") + output.get("data", {}).get("text/plain", "")]
        if output.output_type == "error"
        or output.get("name") == "stderr"
        or re.search(r"(^|\s)/\w+/", text)
    ]


@example
@each("tutorials/*.ipynb", choose=examples.this_share)
def test_notebooks_run_cleanly(path, tmp_path, data_folder, monkeypatch):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert not strays(notebook)
    # Another processor gives other draws, so an R-hat may land just past the warning's limit.
    monkeypatch.setenv("PYTHONWARNINGS", "ignore:Not converged")
    nbclient.execute(notebook, cwd=tmp_path, timeout=1200)
    assert not strays(notebook)
