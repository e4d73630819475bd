"""Intervals for a difference of two risks that hold with few events, or none.

Each arm gets Wilson's interval. The two are joined by the method of variance estimates recovery.
"""

import numpy as np

from qtecpm.effects.estimands.base import ArmRisks
from qtecpm.numerics.arrays import Array, ratio

# "auto" uses these intervals if an arm has fewer events, or non-events, than this.
FEW_EVENTS = 10
# With fewer than this, an arm's standard error says little.
VERY_FEW_EVENTS = 5
# Limits are worked out at these critical values, and are linear between them.
_CRITICAL = np.concatenate([np.linspace(0, 8, 801), np.geomspace(8, 1e4, 100)[1:]])


def wilson_reaches(risk: float, spread: float, size: float, critical: Array) -> tuple[Array, Array]:
    """How far an arm's interval reaches below and above its risk F, at each critical value c.

    The limits p solve (p - F)² = c² p (1 - p) / n, for the n at which a simple sample would have
    this ``spread``. With very few events n is at most ``size``, the effective number of rows.
    """
    # A risk that was clipped to nearly zero is still as uncertain as its spread says.
    inverse_n = float(ratio(np.array(spread**2), np.array(max(risk * (1 - risk), spread))))
    are_few = size * min(risk, 1 - risk) < VERY_FEW_EVENTS
    k = critical**2 * (max(inverse_n, 1 / size) if are_few else inverse_n)
    shift = k * (0.5 - risk) / (1 + k)
    half = np.sqrt(k * risk * (1 - risk) + k**2 / 4) / (1 + k)
    down, up = np.maximum(half - shift, 0), np.maximum(half + shift, 0)
    # After one or two chance events, Wilson's limit stays too far from the nearer end.
    if are_few and risk < 0.5:
        down = np.maximum(down, critical * spread)
    elif are_few:
        up = np.maximum(up, critical * spread)
    return np.minimum(down, risk), np.minimum(up, 1 - risk)


class RiskDifference:
    """span (F1 - F0). The risks, ``spreads`` and ``sizes`` are pairs, and rho is their correlation.

    Its lower limit lies sqrt(down1² + up0² - 2 rho down1 up0) below it, and the upper likewise.
    """

    def __init__(self, behind: ArmRisks, spreads: Array, sizes: Array, rho: float) -> None:
        arms = zip(behind.risks, spreads / behind.span, sizes, strict=True)
        (down1, up1), (down0, up0) = (
            behind.span * np.array(wilson_reaches(*arm, _CRITICAL)) for arm in arms
        )

        def joined(first: Array, second: Array) -> Array:
            # The running maximum keeps intervals nested when one arm's limit has reached its end.
            reach = np.sqrt((first - second) ** 2 + 2 * (1 - rho) * first * second)
            return np.maximum.accumulate(reach)

        self._down, self._up = joined(down1, up0), joined(up1, down0)

    def reaches(self, critical: Array) -> tuple[Array, Array]:
        """How far the interval reaches below and above the estimate."""
        return np.interp(critical, _CRITICAL, self._down), np.interp(critical, _CRITICAL, self._up)

    def statistic(self, estimate: float) -> float:
        """The least critical value at which the interval holds zero."""
        reach = self._down if estimate > 0 else self._up
        after = int(reach.searchsorted(abs(estimate)))
        if after in (0, len(reach)):
            return np.inf if after else 0.0
        between = slice(after - 1, after + 1)
        return float(np.interp(abs(estimate), reach[between], _CRITICAL[between]))
