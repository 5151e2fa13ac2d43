"""The likelihoods that take settings, as users pass them to `likelihood=`."""

from dataclasses import KW_ONLY, dataclass

from bayesalpha.data.joins import ByRecord
from bayesalpha.distributions.priors import PriorLike


@dataclass(frozen=True, eq=False)
class Ordinal:
    """Ordered categories. `likelihood="ordinal"` is this, with the default prior.

    A record's liability is its predictor plus a standard normal. Its category is the interval
    between the `thresholds` in which the liability falls. The first threshold is zero.

    Parameters
    ----------
    last_threshold : number or distribution, optional
        By default gamma with shape 2, and with the mean that the shares of the categories and the
        guessed heritability give. The other thresholds are uniform between zero and this one.

    Examples
    --------
    >>> import bayesalpha as ba, pymc as pm
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> scores = ba.simulate.scores(data.phenotypes, [0.5, 0.3, 0.2])
    >>> wide = ba.likelihoods.Ordinal(last_threshold=pm.Exponential.dist(0.01))
    >>> model = ba.ridge(data.genotypes, scores, likelihood=wide)
    """

    last_threshold: PriorLike = None


@dataclass(frozen=True, eq=False)
class Censored:
    """A normal trait, of which some records give only a bound or an interval.

    Each keyword is a Series that is joined by ID, an array with the rows of y, or the name of a
    column of `data`. Every record needs a value in y: NaN means that there is no record.

    Parameters
    ----------
    left : booleans, optional
        True if the real value is below the record, as under a limit of detection.
    right : booleans, optional
        True if the real value is above the record, as for an animal that is still alive.
    lower, upper : numbers, optional
        The real value is between these, and so must y be. If only one is given, y is the other.
        An end can be infinite. A record with NaN in both is exact.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> days, alive = ba.simulate.censored(data.phenotypes, 0.4)
    >>> model = ba.ridge(data.genotypes, days, likelihood=ba.likelihoods.Censored(right=alive))
    """

    _: KW_ONLY
    left: ByRecord | None = None
    right: ByRecord | None = None
    lower: ByRecord | None = None
    upper: ByRecord | None = None

    def __post_init__(self) -> None:
        if all(given is None for given in vars(self).values()):
            raise TypeError("Censored needs left=, right=, lower= or upper=.")


@dataclass(frozen=True, eq=False)
class StudentT:
    """Residuals with heavy tails. `likelihood="student_t"` is this, with the default prior.

    `residual_variance` is the square of their scale. `record_weights` in the posterior says how
    much each record counts: about one for most, and near zero for an outlier.

    Parameters
    ----------
    df : number or distribution, optional
        The degrees of freedom, `residual_df`. By default gamma with shape 2 and mean 20 (Juarez
        and Steel 2010).

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> y, is_wild = ba.simulate.outliers(data.phenotypes, 0.02, random_seed=1)
    >>> model = ba.ridge(data.genotypes, y, likelihood=ba.likelihoods.StudentT(df=4))
    """

    df: PriorLike = None
