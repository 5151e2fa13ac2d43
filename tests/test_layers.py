import ast
import importlib
import re
import runpy
import shutil
import sys
import tomllib
from pathlib import Path

import bayesalpha

PACKAGE = Path(bayesalpha.__file__).parent
LAYERS = [
    {"kernels", "version"},
    {"data"},
    {"simulate", "datasets", "io"},
    {"distributions", "pymc_internals"},
    {"step_methods"},
    {"terms"},
    {"likelihoods"},
    {"models"},
    {"sampling"},
    {"analysis"},
    {"plots"},
    {"__init__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
LOWEST_USER = {
    "pandas": "data",
    "xarray": "data",
    "pymc": "distributions",
    "pytensor": "distributions",
    "arviz": "pymc_internals",
    "matplotlib": "plots",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(parts)}"
        for path in PACKAGE.rglob("*.py")
        for parts in imports(path)
        for used in [parts[1] if parts[0] == "bayesalpha" else LOWEST_USER.get(parts[0], "kernels")]
        if HEIGHT[used] > HEIGHT[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert not upward


def test_everything_that_is_imported_is_declared_with_a_floor():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["pgen"] + extras["vcf"]
    declared = {re.match(r"([\w-]+)>=", line)[1].replace("-", "_") for line in requirements}
    used = {parts[0] for path in PACKAGE.rglob("*.py") for parts in imports(path)}
    used = {"pyyaml" if name == "yaml" else name for name in used}
    assert not used - declared - sys.stdlib_module_names - {"bayesalpha"}


def test_no_module_has_an_underscore_or_is_hidden_by_another_name():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        *parents, name = [part for part in parts if part != "__init__"]
        assert not name.startswith("_"), path
        if parents:
            package = importlib.import_module(".".join(parents))
            assert isinstance(getattr(package, name, package), type(package)), path


def test_a_change_to_any_kernel_changes_the_key_of_the_cache(tmp_path):
    kernels = tmp_path / "kernels"
    shutil.copytree(PACKAGE / "kernels", kernels, ignore=shutil.ignore_patterns("__pycache__"))
    before = runpy.run_path(kernels / "jit.py")["SOURCE_DIGEST"]
    (kernels / "alphabet" / "gibbs_sweep.py").write_text("")
    assert runpy.run_path(kernels / "jit.py")["SOURCE_DIGEST"] != before
