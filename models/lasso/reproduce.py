"""The LASSO for one trait beside that for two, on pine (Gianola and Fernando 2020)."""

import argparse
import logging
import warnings

import bayesalpha as ba


def main(folds: int, draws: int) -> None:
    """Print the accuracies in cross-validation, and their differences from ridge's."""
    pine = ba.datasets.load_pine()
    data = pine.genotypes.filter(max_missing=0.5), pine.phenotypes.dropna()
    methods = [ba.ridge, ba.lasso, ba.multitrait_lasso]
    scores = ba.cross_validate(
        methods,
        *data,
        folds=folds,
        draws=draws,
        tune=draws // 4,
        chains=1,
        random_seed=0,
        progressbar=False,
    )
    print("The paper plots this comparison, and no figure is published.")
    print(ba.paired_differences(scores).xs("correlation", level="metric").round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((2, 8) if short else (10, 200)))
