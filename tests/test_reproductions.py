"""The short run of each card's `reproduce.py` prints figures near those of its full run.

Each figure below is that of the full run, with about four standard errors of the short one. A short
cross-validation on three folds has fewer records to learn from, so its accuracy is lower.
"""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.examples import this_share

MODELS = Path(__file__).parents[1] / "models"
QTL = ("23", "148", "332", "522", "23 x 332", "148 x 522")
TABLE_4 = {f"power, {place}": (100, 0) for place in QTL} | {
    "mean error": (0, 0.08),
    "size of the weakest effect": (25.9, 0.1),
}
WHEAT = ("yield_1", "yield_2")
NO_GAIN = {f"{t}, {method} - LASSO": (0, 0.03) for t in WHEAT for method in ("ridge", "BayesCPi")}
CLOSED_FORM = {"squared error / that of independent draws": (1, 0.2), "sd / exact sd": (1, 0.01)}

FIGURES = {
    "ridge": {"Wheat, blocked": CLOSED_FORM, "Wheat, single_site": CLOSED_FORM},
    "gblup": {
        "Wheat, largest difference from ridge": {
            "from the markers": (0, 1e-10),
            "from the matrix": (0, 1e-10),
        }
    },
    "likelihoods": {
        "Mrode's example 15.1": {"t2": (1.150, 0.055), "female": (-0.382, 0.05)},
        "Coverage of 90% intervals": {"ordinal: heritability": (0.9, 0.38)},
        "Accuracy with 2% wild records": {"student_t": (0.889, 0.08), "normal": (0.573, 0.3)},
        "A record's elpd by LOO, less that by a new fit": {"ordinal, mean": (0.001, 0.02)},
        "Salmon, auc": {"gill_score, ordinal": (0.63, 0.04)},
    },
    "lasso": {
        "Pine, correlation": {"rust_bin, lasso": (0.25, 0.1), "rust_bin, lasso - ridge": (0, 0.06)}
    },
    "bayes_a": {
        "Simulation I, effects of size 6": {
            "S = 0.2": (0.78, 0.1),
            "S = 2": (0.22, 0.12),
            "S learnt": (0.855, 0.1),
        }
    },
    "bayes_b": {
        "Simulation I, effects of size 6": {
            "S = 2, pi = 0.995": (0.92, 0.1),
            "S = 2, pi = 0.8": (0.83, 0.1),
            "S = 2, pi = 0": (0.22, 0.12),
        }
    },
    "bayes_c": {
        "Pine, correlation": {
            "rust_gall_vol, pi = 0.97": (0.352, 0.05),
            "rust_gall_vol, pi estimated": (0.288, 0.06),
        }
    },
    "bayes_cpi": {
        "Simulation II, N = 2000, Q = 200": {
            "pi": (0.887, 0.05),
            "BayesCpi": (0.862, 0.06),
            "BayesB": (0.826, 0.06),
        },
        "Simulation III, split at random": {
            "BLUP, told the QTL": (0.948, 0.04),
            "BayesB, true pi": (0.827, 0.13),
            "BayesC, true pi": (0.828, 0.13),
            "BayesB, pi = 0.25": (0.758, 0.13),
            "BayesC, pi = 0.25": (0.717, 0.1),
            "BayesCpi, scale for the true pi": (0.824, 0.13),
            "BayesCpi, scale for the true pi: pi - true pi": (-0.004, 0.012),
        },
    },
    "bayes_r": {
        "10 QTL": {"BayesR: accuracy": (0.962, 0.037), "BayesR: heritability": (0.542, 0.1)}
    },
    "horseshoe": {
        "10 QTL": {"horseshoe: accuracy": (0.963, 0.036), "horseshoe: heritability": (0.536, 0.1)}
    },
    "annotations": {
        "A planted enrichment": {
            "BayesCpi, planted: enrichment": (4.78, 2.7),
            "BayesCpi, shuffled: enrichment": (1, 2),
            "BayesR, planted: enrichment": (4.62, 2.7),
            "BayesR, shuffled: enrichment": (1.01, 2),
        },
        "A planted exponent": {
            "exponent -1: estimate": (-0.89, 0.98),
            "exponent -1: posterior sd": (0.366, 0.11),
        },
    },
    "credible_sets": {
        "finemap_n3, 3 QTL": {"BayesR: coverage": (0.989, 0.13), "BayesR: power": (0.593, 0.46)},
        "Mice, 10 QTL": {"BayesCpi: coverage": (0.985, 0.2), "BayesCpi: power": (0.67, 0.6)},
        "Sets for each polygenic trait": {"finemap_n3, BayesR": (0.1, 0.71)},
    },
    "multitrait_ridge": {
        "Pine, correlation": {
            "rust_bin, multitrait_ridge": (0.25, 0.1),
            "rust_bin, multitrait_ridge - ridge": (-0.006, 0.04),
        }
    },
    "multitrait_bayes_b": {
        "Pine, correlation": {
            "rust_gall_vol, BayesB": (0.28, 0.12),
            "rust_gall_vol, BayesB - BayesCPi": (0.009, 0.08),
        }
    },
    "multitrait_bayes_cpi": {
        "Table 1, all": {"category_probs[00]": (0.968, 0.01), "category_probs[11]": (0.028, 0.008)},
        "Table 1, restricted": {"category_probs[11]": (0.028, 0.008)},
        "Gall volume, correlation": {"multi-trait": (0.341, 0.2), "difference": (0.052, 0.15)},
    },
    "multitrait_lasso": {
        "Wheat": {
            "residual_correlation[yield_1, yield_2]": (0.167, 0.025),
            "marker_correlation[yield_1, yield_2]": (-0.306, 0.05),
            "LASSO, median squared distance": (0.125, 0.03),
            "LASSO, largest squared distance": (4.5, 2),
            "BLUP, median squared distance": (0.1485, 0.001),  # Both from a dense solve.
            "BLUP, largest squared distance": (2.305, 0.005),
            "scan, markers found for yield_1": (29, 0),
            "scan, markers found for yield_2": (56, 0),
        },
        "Wheat, correlation": NO_GAIN | {f"{trait}, LASSO": (0.45, 0.09) for trait in WHEAT},
        "Wheat, mean squared error": NO_GAIN | {f"{trait}, LASSO": (0.81, 0.13) for trait in WHEAT},
        "Pine, correlation": {
            "rust_gall_vol, LASSO": (0.25, 0.17),
            "rust_gall_vol, ridge - LASSO": (0, 0.07),
            "rust_gall_vol, one trait - LASSO": (0, 0.07),
        },
        "Pine, mean squared error": {"rust_gall_vol, one trait - LASSO": (0, 0.06)},
    },
    "hierarchical": {
        "Coverage of 90% intervals": {"all": (0.9, 0.16)},
        "Accuracy on hidden lines": {
            "overall, hierarchical": (0.925, 0.07),
            "within families, gain": (0.122, 0.12),
        },
    },
    "lande_thompson": {
        "Maize, correlation": {
            "leaf_angle, common": (0.41, 0.07),
            "leaf_angle, per family": (0.40, 0.07),
        }
    },
    "multi_environment": {
        "90% intervals, factor_analytic": {
            "all correlations": (0.912, 0.14),
            "error of the negative ones": (0.065, 0.12),
            "genetic values": (0.877, 0.035),
        },
        "CV2, maize_g2f": {
            "yield, factor-analytic": (0.399, 0.06),
            "yield, separate fits - factor-analytic": (-0.229, 0.04),
        },
        "CV0, rice_weather": {"yield, compound with weather": (0.432, 0.05)},
    },
    "random_regression": {
        "Mrode's example 10.2": {
            "animal 7, coefficient 0": (0.8518, 0.11),
            "animal 7, coefficient 2": (-0.3131, 0.06),
        },
        "Late growth, Control": {
            "random regression, from early records": (0.95, 0.035),
            "random regression, from markers alone": (0.682, 0.08),
        },
    },
    "single_step": {
        "Five generations": {
            "single-step: variance": (0.3, 0.1),
            "free mean: variance": (0.107, 0.05),
            "genotyped, single-step: accuracy": (0.453, 0.25),
        },
        "Forward validation": {"accuracy": (0.396, 0.1), "bias": (-0.018, 0.09)},
        "Pine, correlation": {"dbh, single-step": (0.419, 0.12)},
    },
    "dynamic_qtl": {
        "Table 4, 150 individuals, as in the paper": TABLE_4,
        "Table 4, 150 individuals, our defaults": TABLE_4 | {"sd of an estimate": (0.15, 0.04)},
        "Weak effects": {"power, mean of the QTL": (50, 35), "false findings": (0.36, 1)},
        "Weak effects, QTL in a window": {"0 to 0.05, true": (0.033, 0.038)},
        "Drawn from the prior, QTL in a window": {
            "0 to 0.05, said": (0.019, 0.01),
            "0 to 0.05, true": (0.019, 0.03),
            "0.8 to 1, said": (1, 0.08),
            "0.8 to 1, true": (1, 0.25),
        },
    },
}
# In these tables, the first figure is above the second in nearly every replicate.
ORDERS = {
    "Simulation II, N = 2000, Q = 200": ("BayesCpi", "BayesB"),
    "Simulation III, split at random": ("BayesC, true pi", "BayesC, pi = 0.25"),
    "CV2, maize_g2f": ("yield, factor-analytic", "yield, main effect"),
}


def tables_in(output):
    """Return each printed table by its title, with the cells of each row by its name."""
    tables = {}
    for block in output.strip().split("\n\n"):
        title, *lines = block.splitlines()
        header, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
        assert header == ["figure", "ours", "se", "published"]
        tables[title] = {name: (float(ours), float(se or "nan")) for name, ours, se, _ in rows}
    return tables


def test_each_card_has_figures_to_check():
    assert set(FIGURES) == {path.parent.name for path in MODELS.glob("*/README.md")}


@pytest.mark.example
@pytest.mark.parametrize("method", this_share(FIGURES))
def test_the_short_run_gives_the_figures(method, tmp_path, data_folder):
    command = [sys.executable, MODELS / method / "reproduce.py", "--short"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    tables = tables_in(done.stdout)
    for title, figures in FIGURES[method].items():
        for name, (expected, allowed) in figures.items():
            ours, error = tables[title][name]
            assert ours == pytest.approx(expected, abs=allowed), f"{title}: {name}"
            assert math.isfinite(error)
    for title in ORDERS.keys() & tables.keys():
        higher, lower = (tables[title][name][0] for name in ORDERS[title])
        assert higher > lower, title
