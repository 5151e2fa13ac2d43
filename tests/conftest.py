import logging
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayesalpha as ba

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
logging.getLogger("pymc").setLevel(logging.ERROR)
# A job that a script starts in the background ignores Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def population():
    return ba.simulate.population(60, 40, n_qtl=5, random_seed=0)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("BAYESALPHA_DATA")
    if not folder or not Path(folder, "wheat").is_dir():
        pytest.skip("needs the public data: set BAYESALPHA_DATA to the folder that holds them")
    return Path(folder)


@pytest.fixture(scope="session")
def traits(population):
    """Two traits of the population, each missing in some records."""
    other = 0.5 * population.genetic_values + np.random.default_rng(1).normal(2.0, 0.7, 60)
    table = population.phenotypes.to_frame("a").assign(b=other)
    table.iloc[0:60:7, 0] = table.iloc[3:60:7, 1] = np.nan
    return table


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
