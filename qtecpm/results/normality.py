"""The effects for which a test by the normal approximation would mislead."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.errors import EstimationError, warn
from qtecpm.inference.intervals.risks import VERY_FEW_EVENTS
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing


def warn_if_not_normal(table: EffectTable, used: Array) -> None:
    """``used`` is the rows of the effects in a test."""
    labels, bounds = table.labels(), table.bounds()
    endless = [labels[row] for row in used if table.estimates.at_end[row]]
    if endless:
        raise EstimationError(
            f"{listing(endless, quote=False)} is zero, infinite or undefined, so this test does "
            "not exist. Use the summary's interval and p-value."
        )
    if len(unreached := np.array(labels)[used[table.estimates.unreached[used]]]):
        raise EstimationError(
            f"A quantile in {listing(unreached, quote=False)} is not reached, so this test does "
            "not exist. Test lower levels, risks or restricted means."
        )
    if len(open_ended := np.array(labels)[used[table.inference.open_ended[used]]]):
        warn(
            f"A quantile in {listing(open_ended, quote=False)} is only just reached, so the normal "
            "approximation of this test is poor. Use the intervals, or a restricted mean."
        )
    bounded = [labels[row] for row in used if bounds[row]]
    if bounded:
        warn(
            f"A detection limit leaves {listing(bounded, quote=False)} unknown, and this test "
            "counts outcomes beyond the limit as equal to it. Test levels inside the "
            "detectable range, or the PTE."
        )
    stepped = [labels[row] for row in used if table.inference.near_point_mass[row]]
    if stepped:
        warn(
            f"A point mass or a gap lies near {listing(stepped, quote=False)}, so the normal "
            "approximation of this test is poor. Use the intervals, or fit thresholds and test the "
            "PTE."
        )
    are_few = (table.estimates.fewest_events < VERY_FEW_EVENTS) & table.inference.small_sample
    rare = [labels[row] for row in used if are_few[row]]
    if rare:
        warn(
            f"An arm has under five events or non-events in {listing(rare, quote=False)}, so the "
            "normal approximation of this test is poor. Use the summary's interval and p-value."
        )
