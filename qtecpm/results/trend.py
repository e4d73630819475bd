"""The test of a linear trend over doses, ordered arms or a modifier's values."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import as_list, numbers
from qtecpm.errors import InputError
from qtecpm.inference.simultaneous.trends import Trend, no_trend, slope_loadings
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import in_prose, listing, short
from qtecpm.results.curve_tests import CurveTest
from qtecpm.results.effect_tests import as_test, of_contrasts, require_known, subjects_of
from qtecpm.results.selection import read_effects, read_partitions

_ON_TIES = "Fit thresholds or win_probability, and pass estimand='PTE' or 'WIN'."


def _read_scores(given: object, labels: list[str], default: list[float] | None) -> Array:
    """One for each of the ``labels``. A dict goes by them."""
    if given is None and default is None:
        raise InputError(
            f"test_trend() does not know how {listing(labels, 20)} are ordered. Pass scores, a "
            "number for each in that order."
        )
    if isinstance(given, Mapping | pd.Series):
        by_label = {short(key): score for key, score in given.items()}
        given = [by_label[x] for x in labels] if {*by_label} == {*labels} else []
    scores = numbers("scores", default if given is None else given)
    if len(scores) != len(labels) or not np.ptp(scores):
        raise InputError(
            f"scores needs a number for each of {listing(labels, 20)}, and they must not all be "
            "equal."
        )
    return scores


def _over_arms(table: EffectTable, effects: pd.DataFrame, given: object) -> list[Trend]:
    """The control is among the points, with no effect."""
    order, used = table.facts.arm_order, {0, *effects["arm"]}
    if len(used) < 3 and not table.request.has_dose:
        raise InputError(
            "test_trend() needs doses, three or more arms, or a modifier. Fit again with along, or "
            "for one contrast use test_no_effect()."
        )
    values = [table.arms.values[arm] for arm in order]
    default = [*map(float, range(len(order)))] if table.facts.are_ordered else None
    if all(isinstance(x, Real) for x in values):
        default = [*map(float, values)]
    scores = np.empty(len(order))
    scores[order] = _read_scores(given, [*map(short, values)], default)
    trends = []
    for _, own in effects[effects["group"] == effects["group"].min()].groupby("effect", sort=False):
        if not np.ptp(chosen := scores[[0, *own["arm"]]]):
            raise InputError("The arms of contrast all have the same score. Choose others.")
        trends.append(Trend(own.index.to_numpy(), slope_loadings(chosen)[1:]))
    return trends


def _over_groups(
    table: EffectTable, effects: pd.DataFrame, partition: Partition, given: object
) -> list[Trend]:
    labels = [table.groups[x].removeprefix(f"{partition.columns[0]}=") for x in partition.groups]
    own = effects[effects["group"].isin(partition.groups)]
    if len(labels) < 2 or own["group"].nunique() < len(labels):
        raise InputError(
            f"test_trend() needs two or more values of {listing(partition.columns)}. Fit again "
            "with more, and name no group in estimand."
        )
    scores = _read_scores(given, labels, partition.modifier.points if partition.modifier else None)
    return [Trend(x.index.to_numpy(), slope_loadings(scores)) for _, x in own.groupby("place")]


def trend(
    table: EffectTable, estimand: object, scores: object, contrast: object, by: object
) -> CurveTest:
    """Each effect's least-squares slope is zero."""
    table.require_errors("test_trend()")
    effects, partitions = read_effects(table, estimand, contrast), []
    if not as_list(by):
        partitions = [x for x in table.partitions if x.modifier]
    elif as_list(by) != [table.arms.name]:
        partitions = read_partitions(table, by, "by= in test_trend()")
    if len(partitions) > 1 and scores is not None:
        raise InputError("scores are those of one variable. Name it in by.")
    trends = [x for own in partitions for x in _over_groups(table, effects, own, scores)]
    trends = trends or _over_arms(table, effects, scores)
    effects = effects.loc[np.concatenate([x.rows for x in trends])]
    require_known(table, effects)
    if len(endless := effects["label"][table.estimates.at_end[effects.index]]):
        raise InputError(
            f"The ratio in {listing(endless, quote=False)} is 0 or infinite, so it has no slope. "
            "Fit again with scale='difference'."
        )
    variables = in_prose(" by ".join(x.columns) for x in partitions) or table.arms.name
    group = effects["group"].iloc[0]
    where = f" in {table.groups[group]}" * bool(group)
    null = f"no linear trend in {in_prose(subjects_of(table, effects))} over {variables}"
    null += of_contrasts(table, effects) if partitions else where
    test = as_test(table, effects, null, no_trend(table.inference, trends), _ON_TIES)
    if len(trends) > 1:
        return test
    of = "logarithm's slope" if table.estimates.scale.is_ratio else "slope"
    slope = f"The {of} is {trends[0].slope(table.inference):.4g} a unit."
    return replace(test, note=f"{slope} {test.note}".rstrip())
