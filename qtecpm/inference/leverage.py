"""How much each sampling unit pulls the working models towards itself."""

import numpy as np

from qtecpm.effects.request import Request
from qtecpm.inference.sampling import Sampling
from qtecpm.nuisance.logistic import Logistic
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows, membership_of
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.design_matrix import DesignMatrix, take_columns
from qtecpm.numerics.split_matrix import SplitMatrix


def _leverages(
    basis: Basis, z: DesignMatrix, weights: Array, rows: Rows, sampling: Sampling
) -> tuple[Rows, Array]:
    """The units among ``rows``, and each one's least-squares leverage in a design z, (rows, k).

    That is (its share of the weight) (1 + |its mean z|²), with lengths as ``basis`` measures them.
    """
    share, units = weights / weights.sum(), rows
    if sampling.clusters is not None:
        units, local = np.unique(sampling.clusters[rows], return_inverse=True)
        totals = np.bincount(local, share)
        means = membership_of(local, share / totals[local])
        share, z = totals, z.combined(means) if isinstance(z, SplitMatrix) else means @ z
    return units, share * (1 + basis.squared_lengths(z))


def _without_intercept(fit: Logistic) -> DesignMatrix:
    if isinstance(fit.z, SplitMatrix):
        return take_columns(fit.z, np.arange(fit.z.shape[1]) >= fit.slopes.start)
    return fit.z[:, fit.slopes]


def model_leverages(models: WorkingModels, request: Request, sampling: Sampling) -> Array:
    """Each unit's greatest leverage in the models that the estimates use."""
    outcomes = [models.outcomes[i] for i in set(map(models.position_of, request.modelled_arms))]
    designs = [(model.basis, model.z, model.rows) for model in outcomes]
    if request.uses_propensity:
        fit = models.propensity
        designs.append((fit.basis, _without_intercept(fit), slice(None)))
    if request.uses_dropout and (dropout := models.dropout):
        designs.append((dropout.fit.basis, _without_intercept(dropout.fit), dropout.rows))
    greatest = np.zeros(sampling.units)
    for basis, z, rows in designs:
        units, own = _leverages(basis, z, models.sample.weights[rows], rows, sampling)
        greatest[units] = np.maximum(greatest[units], own)
    return greatest
