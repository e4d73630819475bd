"""How much each sampling unit pulls the working models towards itself."""

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.inference.sampling import Sampling
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array, Rows, membership_of
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.design_matrix import DesignMatrix
from qtecpm.numerics.split_matrix import SplitMatrix

# A leverage above this is 1, but for rounding error.
_WHOLE = 1 - 1e-6


def _leverages(
    basis: Basis, z: DesignMatrix, weights: Array, blocks: Array
) -> tuple[Array, Array, Array]:
    """The blocks that the rows of z are in, their shares of the weight, and their leverages.

    A least-squares leverage is (the share) (1 + |the block's mean z|²), with lengths as ``basis``
    measures them.
    """
    present, local = np.unique(blocks, return_inverse=True)
    totals = np.bincount(local, weights)
    means = membership_of(local, weights / totals[local])
    z = z.combined(means) if isinstance(z, SplitMatrix) else means @ z
    shares = totals / totals.sum()
    return present, shares, shares * (1 + basis.squared_lengths(z))


def _unit_leverages(
    basis: Basis, z: DesignMatrix, rows: Rows, sample: Sample, sampling: Sampling
) -> tuple[Rows, Array]:
    """The units among ``rows``, and their leverages in the model that was fitted to those rows.

    A cluster or stratum with a term of its own has the leverage 1, which says nothing of how much
    too small its influence is. A cluster's term moves its residuals into its own predictions,
    which are in its influence too. Where clusters hold every arm, a stratum's term takes from them
    only what centring within strata takes anyway.
    """
    weights = sample.weights[rows]
    if sampling.clusters is None:
        return rows, weights / sample.counts[rows] / weights.sum() * (1 + basis.squared_lengths(z))
    clusters = sampling.clusters[rows]
    units, shares, leverages = _leverages(basis, z, weights, clusters)
    is_nested, absorbed = leverages > _WHOLE, np.zeros(len(units))
    if sampling.strata is not None:
        present, of_strata, whole = _leverages(basis, z, weights, sampling.strata[clusters])
        local = present.searchsorted(sampling.strata[units])
        absorbed = np.where(whole[local] > _WHOLE, shares / of_strata[local] - shares, 0)
    if is_nested.any() or absorbed.any():
        has_all = sampling.arms_in_clusters(sample.arms)[units] == sample.arm_count
        # In one arm's model, a cluster that lacks an arm may share its term with another.
        is_nested &= has_all | (np.ptp(sample.arms[rows]) > 0)
        leverages = np.where(is_nested, shares, leverages - has_all * absorbed)
    return units, leverages


def model_leverages(counterfactuals: Counterfactuals, sampling: Sampling) -> Array:
    """Each unit's greatest leverage in the models that the estimates use."""
    greatest = np.zeros(sampling.units)
    for design in counterfactuals.fitted_designs():
        units, own = _unit_leverages(*design, counterfactuals.models.sample, sampling)
        greatest[units] = np.maximum(greatest[units], own)
    return greatest
