import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesalpha as ba


def test_true_values_explain_the_phenotypes():
    data = ba.simulate.population(4000, 50, n_qtl=7, heritability=0.3, random_seed=0)
    dosages = data.genotypes.to_pandas().astype(float)
    np.testing.assert_allclose((dosages - dosages.mean()) @ data.effects, data.genetic_values)
    assert np.count_nonzero(data.effects) == 7
    assert data.genetic_values.var(ddof=0) == pytest.approx(0.3)
    noise = (data.phenotypes - data.genetic_values).var()
    assert noise == pytest.approx(0.7, abs=4 * 0.7 * np.sqrt(2 / 4000))


def test_disequilibrium_fades_with_distance():
    def r_squared(**options):
        genotypes = ba.simulate.population(1000, 404, n_chromosomes=4, **options).genotypes
        squares = np.corrcoef(genotypes.to_pandas().T) ** 2
        assert list(genotypes.map.iloc[101]) == ["2", 0.0]
        return [np.diag(squares, lag).mean() for lag in (1, 5, 101)]

    near, far, unlinked = r_squared(random_seed=0)
    assert near > 1.5 * far > 10 * unlinked
    assert max(r_squared(n_founders=None, random_seed=0)) < 2 / 1000


def test_a_seed_repeats():
    first, second = (ba.simulate.population(20, 30, random_seed=4) for _ in range(2))
    assert first.phenotypes.equals(second.phenotypes)


@pytest.mark.parametrize("options", [{"n_qtl": 2000}, {"heritability": 1.5}, {"n_founders": 1}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ba.simulate.population(**options)


def test_scores_censoring_and_outliers_have_the_shares_that_are_asked_for():
    y = ba.simulate.population(200, 20, 5, random_seed=0).phenotypes
    scores = ba.simulate.scores(y, [0.1, 0.6, 0.3])
    assert scores[y.sort_values().index].tolist() == [0] * 20 + [1] * 120 + [2] * 60
    assert ba.simulate.scores(y, 0.1).sum() == 20
    days, alive = ba.simulate.censored(y, 0.4)
    assert alive.sum() == 80
    assert (days == y)[~alive].all()
    assert (days < y)[alive].all()
    wild, is_wild = ba.simulate.outliers(y, 0.02, random_seed=0)
    assert is_wild.sum() == 4
    assert (((wild - y).abs() >= 5 * y.std()) == is_wild).all()
    with pytest.raises(ValueError, match="sum to 1"):
        ba.simulate.scores(y, [0.5, 0.6])


def test_a_trait_on_given_genotypes_follows_its_chances_and_exponent():
    dosages = ba.simulate.population(
        200, 2000, n_founders=None, random_seed=0
    ).genotypes.to_pandas()
    dosages.iloc[:, 1] = 2
    chances = pd.Series(np.arange(2000) % 2, dosages.columns)[::-1]
    trait = ba.simulate.trait(
        dosages, 999, heritability=0.3, chances=chances, heterozygosity_exponent=-2, random_seed=1
    )
    qtl = trait.effects[trait.effects != 0]
    assert list(qtl.index) == list(dosages.columns[3::2])
    np.testing.assert_allclose(
        trait.genetic_values, (dosages - dosages.mean()) @ trait.effects, 0, 1e-6
    )
    assert trait.genetic_values.var(ddof=0) == pytest.approx(0.3)
    p = dosages[qtl.index].mean() / 2
    line = stats.linregress(np.log(p * (1 - p)), np.log(qtl**2))
    assert abs(line.slope + 2) < 4 * line.stderr < 1
    with pytest.raises(ValueError, match="n_qtl must be from 1 to 999"):
        ba.simulate.trait(dosages, 1000, chances=chances)
