"""The effects for which a test by the normal approximation would mislead."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.errors import warn
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing


def warn_if_not_normal(table: EffectTable, used: Array) -> None:
    """``used`` is the rows of the effects in a test."""
    labels, bounds = table.labels(), table.bounds()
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
            "approximation of this test is poor. Use the intervals, test_constant_effect(), "
            "test_heterogeneity() or the PTE."
        )
    is_risk = [x.estimand.is_probability for x in table.estimates.comparisons for _ in x.levels]
    at_end = np.isin(table.estimates.arm_values, (0, 1)).any(axis=1) & table.inference.small_sample
    certain = [labels[row] for row in used if is_risk[row] and at_end[row]]
    if certain:
        warn(
            f"An arm has no events, or only events, in {listing(certain, quote=False)}, and this "
            "test leaves out that arm's uncertainty. Use the intervals and p-values of summary()."
        )
