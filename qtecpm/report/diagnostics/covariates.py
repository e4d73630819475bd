"""The covariates in each arm, before and after weighting by the propensity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.data.columns import Column, levels_of, refuse_infinite
from qtecpm.data.uses import Use
from qtecpm.numerics.arrays import Array, effective_size, ratio
from qtecpm.numerics.repeated import tally
from qtecpm.numerics.student import standardised
from qtecpm.phrases import short
from qtecpm.progress import working

# A "flag" is a column of zeros and ones. All but a "number" are shares.
Kind: TypeAlias = Literal["number", "flag", "level", "first of two", "missing"]
# A factor with more levels takes one row of a table or a plot.
MANY_LEVELS = 20
_QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Baseline:
    """R rows, each a column of the data or one of its levels, in A arms with the control first.

    ``counts``, (R, A), is how many rows have a level. ``means``, ``deviations`` and ``differences``
    are (2, R, A), before and after weighting. The last are the standardised differences,

        (mean in the arm - mean in the control) / sqrt(their average variance before weighting).

    For a table there is more. ``overall``, (R, 4), has the count, mean, standard deviation and
    skewness of all arms together. ``quartiles`` is (2, R, A + 1, 3), with all arms together last.
    """

    columns: list[str]
    levels: list[str]
    kinds: list[Kind]
    counts: Array
    means: Array
    deviations: Array
    differences: Array
    effective_sizes: Array
    overall: Array | None = None
    quartiles: Array | None = None
    # With an instrument: the same rows for the compliers, as one weighted arm.
    compliers: "Baseline | None" = None

    def rows_of(self, column: str) -> list[int]:
        """Those that describe a column."""
        return [row for row, name in enumerate(self.columns) if name == column]


def _balanced_groups(analysis: Analysis) -> tuple[Array, int]:
    """Each sorted row's arm or else its band of the dose, and how many there are."""
    doses, sample = analysis.data.specification.doses, analysis.data.sample
    if doses and doses.variable and sample.dose:
        return doses.variable.bands(sample.dose.values), len(doses.variable.cuts) + 1
    return sample.arms, sample.arm_count


def weights_by_arm(analysis: Analysis, balancing: bool, group: int = 0) -> Array:
    """Each arm's weights in a group, (arms, n): the sampling weights, or those times the odds."""
    by_arm = [arm.balancing for arm in analysis.counterfactuals.by_group[group]]
    rows, (codes, count) = by_arm[0].members.rows(), _balanced_groups(analysis)
    weights = (codes[rows] == np.arange(count)[:, None]) * analysis.data.sample.weights[rows]
    if balancing:
        # All doses have the same odds.
        weights *= [np.where(x.seen, x.odds, 0) for x in by_arm[: analysis.data.sample.arm_count]]
    return weights


class _People(NamedTuple):
    """Each row's arm, its weights in each arm before and after, (2, A, n), and its count."""

    arms: Array
    weights: Array
    counts: Array


class _Rows(NamedTuple):
    """Some rows of a ``Baseline``. ``moments`` is (R, 3, 2, A)."""

    levels: list[str]
    kinds: list[Kind]
    counts: Array
    moments: Array


def _moments(origins: Array, means: Array, squares: Array, shares: Array, counts: Array) -> Array:
    """The means, standard deviations and standardised differences, (R, 3, 2, A).

    ``means`` and ``squares``, (R, 2, A), are of the values less their arm's origin, so that a
    constant has no variance at all. Unequal constants differ infinitely.
    """
    variances = np.maximum(squares - means**2, 0)
    before = variances[:, :1]
    gaps = means - means[..., :1] + (origins - origins[0])
    differences = standardised(gaps, np.sqrt((before + before[..., :1]) / 2))
    # With equal weights this is the usual n / (n - 1).
    deviations = np.sqrt(ratio(variances, 1 - shares**2 @ (1 / counts)))
    moments = np.stack([means + origins, deviations, differences], axis=1)
    is_empty = ~shares[0].any(axis=1)
    moments[..., is_empty] = np.nan
    if is_empty[0]:
        moments[:, 2] = np.nan
    return moments


def _shares(weights: Array, known: Array) -> Array:
    """The weights, (2, A, n), scaled to sum to one over the rows that have a value."""
    weights = weights if known.all() else np.where(known, weights, 0)
    return weights * ratio(np.ones(()), weights.sum(axis=-1, keepdims=True))


def _of_numbers(level: str, kind: Kind, values: Array, people: _People) -> _Rows:
    (arms, weights, copies), known = people, ~np.isnan(values)
    shares = _shares(weights, known)
    origins = np.nan_to_num(values[shares[0].argmax(axis=1)])
    counts = tally(arms, copies * ((values == 1) & (kind != "number")), weights.shape[1])
    values = np.where(known, values - origins[arms], 0)
    moments = _moments(origins, (shares @ values)[None], (shares @ values**2)[None], shares, copies)
    return _Rows([level], [kind], counts[None], moments)


def _of_categories(column: Column, people: _People) -> _Rows:
    """A row for each level's indicator, which is its own square."""
    arms, weights, copies = people
    known, count = ~column.missing, weights.shape[1]
    (codes, levels), shares = levels_of(column.take(known)), _shares(weights, known)
    counts = tally(codes * count + arms[known], copies[known], len(levels) * count)
    sums = np.array([[np.bincount(codes, x[known], len(levels)) for x in each] for each in shares])
    # Dividing again makes the share exactly one where an arm has a single level.
    means = ratio(sums, sums.sum(axis=2, keepdims=True)).transpose(2, 0, 1)
    kinds: list[Kind] = ["first of two", "level"] if len(levels) == 2 else ["level"] * len(levels)
    moments = _moments(np.zeros(count), means, means, shares, copies)
    return _Rows([*map(short, levels)], kinds, counts.reshape(-1, count), moments)


def _rows_of(
    name: str, column: Column, has_categories: bool, people: _People
) -> Iterator[tuple[str, _Rows, Array | None]]:
    """A column's rows with categories as indicators, and for numbers their values."""
    working()
    if column.missing.any():
        # Each value is compared among the rows that have one.
        yield name, _of_numbers("", "missing", column.missing.astype(float), people), None
    if column.missing.all():
        return
    if column.values.ndim > 1:
        for i, values in enumerate(column.values.T):
            yield f"{name}[{i}]", _of_numbers("", "number", values, people), values
    elif has_categories:
        yield name, _of_categories(column, people), None
    else:
        values = np.where(column.missing, np.nan, column.values)
        if np.isin(values[~column.missing], (0, 1)).all():
            level = "True" if column.values.dtype == bool else "1"
            yield name, _of_numbers(level, "flag", values, people), values
        else:
            yield name, _of_numbers("", "number", values, people), values


def described_columns(
    analysis: Analysis, names: Sequence[str] | None
) -> dict[str, tuple[Column, bool]]:
    """Some of the data's, or else each covariate of any model, and whether each has categories."""
    data = analysis.data
    if names is None:
        return data.covariates(
            [data.propensity_design, *data.outcome_designs, *data.further_designs]
        )
    found = {}
    for name in names:
        column = data.specification.source.column(name, Use.COVARIATE, "columns").take(
            data.rows.keep
        )
        if not column.is_categorical:
            refuse_infinite(column.values, str(name))
        found[str(name)] = column, column.is_categorical
    return found


def _between_middles(values: Array, weights: Array, counts: Array) -> Array:
    """The quartiles of sorted values, each placed at the middle of its weight.

    Of a row's copies, only the first and the last need a place.
    """
    ends, halves = np.cumsum(weights), weights / counts / 2
    if weights.min() < 0:
        return values[np.maximum.accumulate(ends).searchsorted(_QUARTILES * ends[-1])]
    first, last = ends - weights + halves, ends - halves
    wanted = first[0] + _QUARTILES * (last[-1] - first[0])
    after = np.minimum(last.searchsorted(wanted), len(values) - 1)
    before = np.maximum(after - 1, 0)
    short_by = np.clip(ratio(first[after] - wanted, first[after] - last[before]), 0, 1)
    return values[after] - short_by * (values[after] - values[before])


def _quartiles(values: Array | None, weights: Array, counts: Array) -> Array:
    """Under each row of ``weights``, (..., n). Equal weights give R's and pandas' default."""
    found = np.full((*weights.shape[:-1], 3), np.nan)
    if values is not None:
        order = np.argsort(values)[: int((~np.isnan(values)).sum())]
        for place in np.ndindex(found.shape[:-1]):
            rows = order[weights[place][order] != 0]
            if len(rows):
                found[place] = _between_middles(values[rows], weights[place][rows], counts[rows])
    return found


def _skewness(values: Array | None, weights: Array) -> float:
    if values is None:
        return np.nan
    known = ~np.isnan(values)
    errors = values[known] - np.average(values[known], weights=weights[known])
    squares = errors * errors
    second, third = (np.average(x, weights=weights[known]) for x in (squares, squares * errors))
    return float(ratio(third, second**1.5))


def _kappas(analysis: Analysis, weights: Array) -> Array:
    """Abadie's weights: everyone, less the always-takers and the never-takers whom z reveals."""
    sample, stage = analysis.data.sample, analysis.table.facts.first_stage
    assert sample.compliance is not None and stage is not None
    urged, by_z = int(stage.changes[0] > 0), weights[1] / weights[1].sum(axis=1, keepdims=True)
    defied = np.where(sample.compliance.received, by_z[1 - urged], by_z[urged])
    return sample.weights / sample.weights.sum() - defied


def describe_baseline(
    analysis: Analysis,
    group: int = 0,
    names: Sequence[str] | None = None,
    with_quartiles: bool = False,
) -> Baseline:
    """Of everyone in the analysis, with what a table needs, or of a subgroup."""
    weights = np.array([weights_by_arm(analysis, balancing, group) for balancing in (False, True)])
    members = analysis.counterfactuals.by_group[group][0].weights.members.rows()
    arms, order = _balanced_groups(analysis)[0][members], analysis.data.order[members]
    described = described_columns(analysis, names)
    columns = [(name, x.take(order), kind) for name, (x, kind) in described.items()]
    people = _People(arms, weights, analysis.data.sample.counts[members])
    baseline = _describe(columns, people)
    if group:
        return baseline
    baseline = _for_table(baseline, columns, people, with_quartiles)
    if not analysis.data.received:
        return baseline
    weights = np.array([weights[0].sum(axis=0), _kappas(analysis, weights)])[:, None]
    compliers = _People(np.zeros_like(arms), weights, people.counts)
    own = _for_table(_describe(columns, compliers), columns, compliers, with_quartiles)
    return replace(baseline, compliers=own)


def _describe(columns: list[tuple[str, Column, bool]], people: _People) -> Baseline:
    weights = people.weights
    found, count = [x for own in columns for x in _rows_of(*own, people)], weights.shape[1]
    moments = np.reshape([x for _, rows, _ in found for x in rows.moments], (-1, 3, 2, count))
    means, deviations, differences = moments.transpose(1, 2, 0, 3)
    return Baseline(
        [name for name, rows, _ in found for _ in rows.levels],
        [level for _, rows, _ in found for level in rows.levels],
        [kind for _, rows, _ in found for kind in rows.kinds],
        np.reshape([x for _, rows, _ in found for x in rows.counts], (-1, count)),
        means,
        deviations,
        differences,
        np.array([effective_size(own, people.counts) for own in weights[1]]),
    )


def _for_table(
    baseline: Baseline,
    columns: list[tuple[str, Column, bool]],
    people: _People,
    with_quartiles: bool,
) -> Baseline:
    together, (arms, weights, counts) = people.weights.sum(axis=1, keepdims=True), people
    everyone = _People(np.zeros_like(arms), together[:1], counts)
    found = [(rows, x) for column in columns for _, rows, x in _rows_of(*column, everyone)]
    overall = [
        [n.item(), *own[:2, 0, 0], _skewness(values, together[0, 0])]
        for rows, values in found
        for n, own in zip(rows.counts, rows.moments, strict=True)
    ]
    baseline = replace(baseline, overall=np.reshape(overall, (-1, 4)))
    if not with_quartiles:
        return baseline
    every = np.concatenate([weights, together], axis=1)
    quartiles = [_quartiles(values, every, counts) for rows, values in found for _ in rows.levels]
    return replace(
        baseline, quartiles=np.reshape(quartiles, (-1, *every.shape[:2], 3)).swapaxes(0, 1)
    )
