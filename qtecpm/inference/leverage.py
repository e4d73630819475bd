"""How much each sampling unit pulls the working models towards itself."""

import numpy as np

from qtecpm.effects.request import Request
from qtecpm.inference.sampling import Sampling, totals_by
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows


def _leverages(z: Array, weights: Array, rows: Rows, sampling: Sampling) -> tuple[Rows, Array]:
    """The units among ``rows``, and each one's least-squares leverage in a design z, (rows, k).

    As z is centred and orthonormal, that is (its share of the weight) (1 + |its mean z|²).
    """
    share, units = weights / weights.sum(), rows
    if sampling.clusters is not None:
        weighted = np.column_stack([share, share[:, None] * z])
        units, totals = totals_by(sampling.clusters[rows], weighted)
        share, z = totals[:, 0], totals[:, 1:] / totals[:, :1]
    return units, share * (1 + np.einsum("ij,ij->i", z, z))


def model_leverages(models: WorkingModels, request: Request, sampling: Sampling) -> Array:
    """Each unit's greatest leverage in the models that the estimates use."""
    positions = set(map(models.position_of, request.modelled_arms))
    designs = [(models.outcomes[i].z, models.outcomes[i].rows) for i in positions]
    if request.uses_propensity:
        designs.append((models.propensity.z[models.propensity.slopes].T, slice(None)))
    if request.uses_dropout and (dropout := models.dropout):
        designs.append((dropout.fit.z[dropout.fit.slopes].T, dropout.rows))
    greatest = np.zeros(sampling.units)
    for z, rows in designs:
        units, own = _leverages(z, models.sample.weights[rows], rows, sampling)
        greatest[units] = np.maximum(greatest[units], own)
    return greatest
