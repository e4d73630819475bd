"""The two tests of the arms' whole distributions."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import Label
from qtecpm.arguments import numbers
from qtecpm.effects.comparisons import Comparison
from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.estimands import PROBABILITY_EFFECT
from qtecpm.errors import InputError
from qtecpm.inference.simultaneous.distribution_tests import equal_curves, testable
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import in_prose, literal, short
from qtecpm.report.digits import decimals
from qtecpm.results.curve_tests import CurveTest
from qtecpm.results.post_estimation import PostEstimation
from qtecpm.results.selection import read_contrast


def equal_distributions(
    post_estimation: PostEstimation, contrast: object, horizon: object
) -> CurveTest:
    """Each arm's distribution is the control's."""
    table = post_estimation.table
    table.require_errors("test_equal_distributions()")
    arms = read_contrast(table, contrast)
    under = in_prose(map(table.arms.named, [*arms, 0]))
    null = f"{table.outcome_in_words} has the same distribution under {under}"
    return _test(post_estimation, null, arms, 0, horizon)


def dominance(
    post_estimation: PostEstimation, higher: object, contrast: object, horizon: object
) -> CurveTest:
    """The CDF of the arm ``higher`` lies nowhere above that of the arm it is compared with."""
    table = post_estimation.table
    table.require_errors("test_dominance()")
    arm, arms = table.arms.find(higher, "higher"), read_contrast(table, contrast)
    if arm and arm not in arms:
        raise InputError(
            f"higher names {table.arms.named(arm)}, but contrast does not. Leave contrast out."
        )
    others = in_prose(map(table.arms.named, [0] if arm else arms))
    null = (
        f"at every threshold, {table.outcome_in_words} is at least as high under "
        f"{table.arms.named(arm)} as under {others}"
    )
    return _test(post_estimation, null, [arm] if arm else arms, 1 if arm else -1, horizon)


def _read_horizon(table: EffectTable, times: Array, horizon: object) -> float:
    """By default the latest time that was fitted, or else the last of the grid's ``times``."""
    request = table.request
    if horizon is None:
        fitted = np.append(request.thresholds, request.horizons)
        return float(fitted.max() if len(fitted) else times[-1]) if request.is_censored else np.inf
    if not request.is_censored:
        raise InputError("horizon applies only to a censored time. Leave it out.")
    given = numbers("horizon", horizon)
    if len(given) != 1 or not times[0] <= given[0] <= times[-1]:
        raise InputError(
            f"horizon must be one time from {short(float(times[0]))} to {short(float(times[-1]))}, "
            f"not {literal(horizon)}. For another, fit again with it in thresholds."
        )
    return float(given[0])


def _test(
    post_estimation: PostEstimation, null: str, arms: list[int], way: int, horizon: object
) -> CurveTest:
    grid = post_estimation.grid_with_warnings(PROBABILITY_EFFECT)
    last = _read_horizon(post_estimation.table, grid.request.thresholds, horizon)
    count = max(int((grid.request.thresholds <= last).sum()), 1)
    if grid.request.is_censored:
        null += f", up to {last:.6g}"
    comparisons = [
        x._replace(levels=x.levels[:count], rows=slice(x.rows.start, x.rows.start + count))
        for x in grid.estimates.comparisons
        if not x.group and x.arm in arms
    ]
    threshold, note = _widest_gap(grid, comparisons, way)
    verdict = equal_curves(grid.inference, comparisons, way)
    return CurveTest(null, *verdict, threshold, note, way != 0)


def _widest_gap(grid: EffectTable, comparisons: list[Comparison], way: int) -> tuple[Label, str]:
    """Where, in the range that is tested, the curves lie furthest apart, or against a null."""
    cdfs, scale = np.array(grid.estimates.cdfs[0]), grid.scale
    tested = [x.levels[testable(grid.inference, x)[0] - x.rows.start] for x in comparisons]
    inside = [
        (np.append(scale.values[1:], np.inf) > own.min()) & (scale.values <= own.max())
        for own in tested
    ]
    gaps = np.where(inside, cdfs[[x.arm for x in comparisons]] - cdfs[0], 0)
    is_against = (way * gaps).max() > FORGIVEN
    sizes = way * gaps if is_against else np.abs(gaps)
    if sizes.max() <= FORGIVEN:
        return None, "The curves are equal wherever there are rows enough to test them."
    position, index = np.argwhere(sizes >= sizes.max() - FORGIVEN)[0]
    threshold = scale.shown(scale.values[[index]]).tolist()[0]
    shown = short(float(f"{threshold:.6g}") if scale.labels is None else threshold)
    figure = decimals(max(3, 1 - int(np.log10(sizes.max()))))
    treated, control = (
        f"{figure(cdfs[arm, index]).text} under {grid.arms.named(arm)}"
        for arm in (comparisons[position].arm, 0)
    )
    opening = "Against that, the curves" if is_against else "The curves"
    opening = (
        "No tested threshold goes against that. The curves" if way and not is_against else opening
    )
    chance = f"P({scale.name} <= {shown})"
    if grid.request.is_censored:
        chance = "the cumulative incidence" if grid.request.has_cause else "the risk"
    return threshold, f"{opening} differ most at {shown}: {chance} is {treated}, and {control}."
