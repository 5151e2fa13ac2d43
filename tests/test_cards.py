"""Each card covers its paper, and all that it names exists."""

import functools
import importlib
import re
from pathlib import Path

import pytest

import bayesalpha as ba

ROOT = Path(__file__).parents[1]
CARDS = sorted(ROOT.glob("models/*/README.md"))
KERNELS = {path.stem for path in (ROOT / "bayesalpha" / "kernels").iterdir()}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.parent.name)


@each(CARDS)
def test_a_card_maps_its_paper_to_our_functions(path):
    table = re.search(r"^\| In the \w+ \| Here \|\n((?:\|.*\n)+)", path.read_text("utf-8"), re.M)
    assert "`" in table[1]


@each([*CARDS, ROOT / "models" / "README.md"])
def test_the_functions_and_files_on_a_card_exist(path):
    text = path.read_text("utf-8")
    for name in re.findall(r"`ba\.([\w.]+)", text):
        assert callable(functools.reduce(getattr, name.split("."), ba)), name
    for module, function in re.findall(r"`([a-z_.]+)\.(\w+)`", text):
        if module.split(".")[0] in KERNELS:
            assert hasattr(importlib.import_module(f"bayesalpha.kernels.{module}"), function)
    for name in re.findall(r"`(step_methods/[\w/]+\.py)`", text):
        assert (ROOT / "bayesalpha" / name).exists()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (path.parent / target).exists(), target


def test_a_card_links_to_each_plain_kernel():
    text = "".join(card.read_text("utf-8") for card in CARDS)
    kernels = {path.name for path in ROOT.glob("bayesalpha/kernels/paper/[a-z]*.py")}
    assert set(re.findall(r"kernels/paper/(\w+\.py)\)", text)) == kernels
