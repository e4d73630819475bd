"""The covariates in each arm, before and after weighting by the propensity."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.data.columns import levels_of
from qtecpm.numerics.arrays import Array, effective_size, ratio
from qtecpm.phrases import short

# A "flag" is a column of zeros and ones. All but a "number" are shares.
Kind: TypeAlias = Literal["number", "flag", "level", "first of two", "missing"]


@dataclass(frozen=True)
class Baseline:
    """R rows, each a column of the data or one of its levels, in A arms with the control first.

    ``counts``, (R, A), is how many rows have a level. ``means``, ``deviations`` and ``differences``
    are (2, R, A), before and after weighting. The last are the standardised differences,

        (mean in the arm - mean in the control) / sqrt(their average variance before weighting).
    """

    columns: list[str]
    levels: list[str]
    kinds: list[Kind]
    counts: Array
    means: Array
    deviations: Array
    differences: Array
    effective_sizes: Array


def weights_by_arm(analysis: Analysis, balancing: bool) -> Array:
    """Each arm's weights on all rows, (arms, n): the sampling weights, or those times the odds."""
    sampling = analysis.data.sample.weights
    by_arm = [arm.weights for arm in analysis.counterfactuals.overall]
    if balancing:
        return np.array([np.where(x.seen, sampling * x.odds, 0) for x in by_arm])
    return np.array([np.where(x.in_arm, sampling, 0) for x in by_arm])


def _covariates(analysis: Analysis) -> Iterator[tuple[str, str, Kind, Array]]:
    """Each covariate of any model on the sorted rows, with categories as indicators."""
    data = analysis.data
    designs = [data.propensity_design, *data.outcome_designs, *filter(None, [data.dropout_design])]
    for name, (unsorted, has_categories) in data.covariates(designs).items():
        column = unsorted.take(data.order)
        if column.missing.any():
            # A term kept these rows. Each value is compared among the rows that have one.
            yield name, "", "missing", column.missing.astype(float)
        if column.values.ndim > 1:
            yield from ((f"{name}[{i}]", "", "number", x) for i, x in enumerate(column.values.T))
        elif has_categories:
            codes = np.full(len(column.missing), -1)
            codes[~column.missing], levels = levels_of(column.take(~column.missing))
            for code, level in enumerate(levels):
                kind: Kind = "first of two" if len(levels) == 2 and not code else "level"
                yield name, short(level), kind, np.where(column.missing, np.nan, codes == code)
        else:
            values = np.where(column.missing, np.nan, column.values)
            if np.isin(values[~column.missing], (0, 1)).all():
                yield name, "True" if column.values.dtype == bool else "1", "flag", values
            else:
                yield name, "", "number", values


def _moments(values: Array, weights: Array) -> Array:
    """The means, standard deviations and standardised differences, (3, 2, A)."""
    known = ~np.isnan(values)
    origin = values[known.argmax()]
    shares = ratio(np.where(known, weights, 0), (weights @ known)[..., None])
    values = np.where(known, values - origin, 0)
    means = shares @ values
    variances = np.maximum(shares @ values**2 - means**2, 0)
    differences = ratio(means - means[:, :1], np.sqrt((variances[0] + variances[0, 0]) / 2))
    # With equal weights this is the usual n / (n - 1).
    deviations = np.sqrt(ratio(variances, 1 - (shares**2).sum(axis=2)))
    moments, is_empty = np.array([means + origin, deviations, differences]), ~shares[0].any(axis=1)
    moments[..., is_empty] = np.nan
    if is_empty[0]:
        moments[2] = np.nan
    return moments


def describe_baseline(analysis: Analysis) -> Baseline:
    """Of everyone in the analysis."""
    weights = np.array([weights_by_arm(analysis, balancing) for balancing in (False, True)])
    arms, count = analysis.data.sample.arms, analysis.data.sample.arm_count
    columns, levels, kinds, counts, moments = [], [], [], [], []
    for column, level, kind, values in _covariates(analysis):
        columns.append(column)
        levels.append(level)
        kinds.append(kind)
        counts.append(np.bincount(arms[(values == 1) & (kind != "number")], minlength=count))
        moments.append(_moments(values, weights))
    means, deviations, differences = np.reshape(moments, (-1, 3, 2, count)).transpose(1, 2, 0, 3)
    sizes = np.array([effective_size(own) for own in weights[1]])
    return Baseline(
        columns,
        levels,
        kinds,
        np.reshape(counts, (-1, count)),
        means,
        deviations,
        differences,
        sizes,
    )
