"""GBLUP on wheat, from the markers and from their relationship matrix, beside ridge."""

import argparse
import logging
import warnings

import bayesalpha as ba


def main(lines: int) -> None:
    """Print each form's REML estimates, and its largest difference from ridge's predictions."""
    wheat = ba.datasets.load_wheat()
    genotypes, y = wheat.genotypes.to_pandas()[:lines], wheat.phenotypes["yield_1"][:lines]
    x = genotypes.astype(float) - genotypes.astype(float).mean()
    ridge = ba.blup(ba.ridge(genotypes, y)).predict(genotypes)["mean"]
    print("The published result is that the predictions are equal.")
    for name, given in {"markers": genotypes, "matrix": x @ x.T / x.var(ddof=0).sum()}.items():
        fit = ba.blup(ba.gblup(given, y))
        predicted = fit.predict(genotypes if name == "markers" else y.index)["mean"]
        variances = ", ".join(f"{key} {float(own):.4f}" for key, own in fit.variances.items())
        print(f"{name}: {variances}, largest difference {(predicted - ridge).abs().max():.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((100,) if short else (599,)))
