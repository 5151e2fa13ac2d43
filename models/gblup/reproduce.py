"""GBLUP on wheat, from the markers and from their relationship matrix, beside ridge."""

import sys
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import run, show


def same_as_ridge(short: bool) -> None:
    """Print each form's largest difference from ridge's predictions, at the REML estimates."""
    wheat = ba.datasets.load_wheat()
    lines = slice(100 if short else None)
    genotypes = wheat.genotypes.to_pandas()[lines]
    y = wheat.phenotypes["yield_1"][lines]
    x = genotypes.astype(float) - genotypes.astype(float).mean()
    ridge = ba.blup(ba.ridge(genotypes, y)).predict(genotypes)["mean"]
    figures = {}
    for name, given in {"markers": genotypes, "matrix": x @ x.T / x.var(ddof=0).sum()}.items():
        fit = ba.blup(ba.gblup(given, y))
        predicted = fit.predict(genotypes if name == "markers" else y.index)["mean"]
        figures[f"from the {name}"] = ((predicted - ridge).abs().max(), 0)
    show("Wheat, largest difference from ridge", figures, dict.fromkeys(figures, 0))


if __name__ == "__main__":
    run(__doc__, same_as_ridge)
