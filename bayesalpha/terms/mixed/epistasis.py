"""Interactions between all pairs of markers, as a kernel."""

import pandas as pd

from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.pairs import kernel_of_all_pairs
from bayesalpha.data.relationship_matrices import MAX_INDIVIDUALS, refuse_relationships
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.terms.mixed.kernel import Kernel


class Epistasis(Kernel):
    """Additive by additive epistasis: a normal effect for the product of every two markers.

    The effects themselves are too many to keep, so this is the `Kernel` that they imply, with a
    mean diagonal of one. For the effects of chosen pairs, pass `pairs=` to a term such as `Ridge`.

    Parameters
    ----------
    genotypes : Genotypes, DataFrame, DataArray or array
        Of at most 10,000 individuals, among whom the dosages are centred. Include the candidates,
        because only these individuals can be predicted.
    name : str, default "epistasis"
        The posterior has `epistasis_effects`, which are the individuals' values, and
        `epistasis_variance`.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> pairs = ba.terms.Epistasis(data.genotypes)
    >>> model = ba.ridge(data.genotypes, data.phenotypes, terms=[pairs])
    """

    _default_name = "epistasis"

    def __init__(
        self,
        genotypes: GenotypesLike,
        *,
        name: str | None = None,
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        genotypes = Genotypes(genotypes)
        refuse_relationships(genotypes)
        if genotypes.shape[0] > MAX_INDIVIDUALS:
            raise ValueError(
                f"Epistasis takes at most {MAX_INDIVIDUALS:,} individuals, and there are "
                f"{genotypes.shape[0]:,}. Choose some pairs of markers, and pass them to Ridge."
            )
        matrix = kernel_of_all_pairs(genotypes)
        matrix /= matrix.diagonal().mean() or 1.0
        ids = genotypes.ids
        labelled = pd.DataFrame(matrix, ids, ids) if genotypes._has_ids else matrix
        super().__init__(labelled, name=name, variance=variance, covariance=covariance)
