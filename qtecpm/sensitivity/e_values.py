"""VanderWeele and Ding's (2017) E-value of a risk ratio."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.estimands import MEAN_RATIO, RISK_RATIO
from qtecpm.inference.arm_parts import rows_where
from qtecpm.numerics.arrays import Array


def e_values(table: EffectTable, alpha: float, with_means: bool = False) -> tuple[Array, Array]:
    """The rows of the risk ratios, and the E-values of their estimates and intervals, (2, rows).

    For R = RR or 1 / RR, whichever is at least 1, it is R + sqrt{R (R - 1)}. An interval's is that
    of its point nearest to 1. ``with_means`` counts the mean ratio of zeros and ones, which is a
    risk ratio.
    """
    kinds = [RISK_RATIO, MEAN_RATIO] if with_means and table.is_risk(MEAN_RATIO) else [RISK_RATIO]
    rows = np.flatnonzero(rows_where(table.estimates, lambda x: x in kinds))
    lower, upper, _ = table.intervals(alpha, simultaneous=False)
    ratios = np.array([table.estimates.effects[rows], np.clip(1, lower[rows], upper[rows])])
    with np.errstate(divide="ignore"):
        away = np.maximum(ratios, 1 / ratios)
    return rows, away + np.sqrt(away * (away - 1))
