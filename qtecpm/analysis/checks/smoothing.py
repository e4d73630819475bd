"""Values of a dose or a modifier that have too few rows near them."""

from collections.abc import Sequence

import numpy as np

from qtecpm.analysis.checks.study import TINY_ARM, on_tiny_groups
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.continuous import sparse_points
from qtecpm.analysis.modifiers import Modifier
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import listing, short

# This share of the rows is near a modifier's value, and so many of an arm's should reach a time.
_NEAR, _AT_RISK = 0.25, 5


def on_sparse(found: list[str]) -> list[str]:
    """The warning, if there are any."""
    if not found:
        return []
    return [
        f"Few rows are near {listing(found, quote=False)}, in a sparse tail or a gap. Estimates "
        "there rest on the spline's shape, and may be far off. Choose values where the data lie."
    ]


def check_modifiers(data: CodedData, along: Sequence[Modifier]) -> list[str]:
    """Warn of values with few rows near them, or with none of some arm."""
    found = []
    for modifier in along:
        assert modifier.variable is not None and modifier.points is not None
        values, sample = modifier.values(data), data.sample
        sparse = sparse_points(
            modifier.variable, modifier.points, Repeated.of(values, sample.frequencies)
        )
        found += sparse
        for arm in range(sample.arm_count):
            own, points = values[sample.recorded_in(arm)], modifier.points
            beyond = points[(points < own.min()) | (points > own.max())].tolist()
            labels = (f"{modifier.name}={short(x)}" for x in beyond)
            found += [f"{x} with {data.arms.named(arm)}" for x in labels if x not in sparse]
    return on_sparse(found)


def _is_followed(sample: Sample, rows: Array, time: float) -> bool:
    """Whether some of these sorted rows reach a time, or else the last has had its event."""
    assert sample.endings is not None
    reached = sample.count(rows[sample.support[sample.codes[rows]] >= time])
    return reached >= _AT_RISK or Ending.CENSORED not in sample.endings[rows[-_AT_RISK:]]


def check_smoothed(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str]
) -> list[str]:
    """Warn where few effective rows lie behind a smoothed curve, or few near it were followed."""
    sample, request, tiny = data.sample, counterfactuals.request, []
    unfollowed: list[str] = []
    for group, arms in enumerate(counterfactuals.by_group):
        for weights in (x.weights for x in arms if sample.dose or x.weights.members.at_value):
            if weights.effective_size < TINY_ARM:
                where = groups[group] if group else "the sample"
                size, name = weights.effective_size, data.arms.named(weights.arm)
                tiny.append(f"{where} has {size:.1f} effective rows with {name}")
    times = [*request.thresholds, *request.horizons] if request.is_censored else []
    values = [(x.values, point) for x in counterfactuals.groups.modifiers for point in x.points]
    for (own, point), label in zip(values[::-1], groups[::-1], strict=False) if times else ():
        distances = np.abs(own - point)
        near = distances <= Repeated.of(distances, sample.frequencies).quantile([_NEAR])
        for arm in range(sample.arm_count):
            if not _is_followed(sample, np.flatnonzero(near & (sample.arms == arm)), max(times)):
                unfollowed.insert(0, f"{label} with {data.arms.named(arm)}")
    if not unfollowed:
        return on_tiny_groups(tiny)
    return [
        *on_tiny_groups(tiny),
        f"Few rows are still at risk at time {max(times):g} near "
        f"{listing(unfollowed, 4, quote=False)}. Estimates there are carried over from other "
        "values of the modifier, and may be far off. Choose earlier times.",
    ]
