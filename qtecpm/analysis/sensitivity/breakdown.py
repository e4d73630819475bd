"""The Γ at which each effect's bounds, and its interval, first hold no effect."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.sensitivity.bounds import Bounds
from qtecpm.analysis.sensitivity.ends import Ends
from qtecpm.effects.comparisons import rows_of
from qtecpm.inference.confounded import Probe, is_lower_end
from qtecpm.numerics.arrays import Array

# An effect that withstands this has a breakdown of infinity.
STRONGEST = 256.0
# The search stops once a breakdown is known to within this factor.
_PRECISION = 1.001


def _null(table: EffectTable) -> Array:
    return table.estimates.scale.unlinked(table.estimates.linked_null)


def _next_gammas(clear: Array, holds: Array) -> Array:
    """2, 4, 16, 256 until no effect is reached, and from then on the geometric middle."""
    return np.where(np.isinf(holds), np.maximum(clear**2, 2), np.sqrt(clear * holds))


def find_breakdown(ends: Ends, alpha: float, of_interval: bool) -> Array:
    """By bisection, between a Γ that is ``clear`` of no effect and one that ``holds`` it: (E,).

    The levels of a curve share a probe wherever they need the same Γ.
    """
    table, null = ends.table, _null(ends.table)
    estimates = table.estimates
    lower = upper = estimates.effects
    if of_interval:
        if table.facts.cov_type == "none":
            return np.full(len(null), np.nan)
        lower, upper, _ = table.intervals(alpha, simultaneous=False)
    is_above = lower > null
    clear, holds = np.ones(len(null)), np.where(is_above | (upper < null), np.inf, 1)
    needs_downward = is_above == is_lower_end(estimates, downward=True)

    while (is_open := (holds > clear * _PRECISION) & (clear < STRONGEST)).any():
        gammas, asked = _next_gammas(clear, holds), {}
        for comparison in estimates.comparisons:
            for row in rows_of([comparison])[is_open[comparison.rows]]:
                names = (comparison.estimand.name,)
                probe = Probe(
                    gammas[row], needs_downward[row], comparison.group, names, of_interval
                )
                asked[probe] = comparison.rows
        for (probe, rows), end in zip(asked.items(), ends.at(list(asked), alpha), strict=True):
            values = end.limits if of_interval else end.bounds
            is_clear = np.where(is_above[rows], values > null[rows], values < null[rows])
            own = (
                is_open[rows]
                & (gammas[rows] == probe.gamma)
                & (needs_downward[rows] == probe.downward)
            )
            clear[rows][own & is_clear] = holds[rows][own & ~is_clear] = probe.gamma
    return holds


def in_line_with(breakdowns: Array, bounds: Bounds, table: EffectTable) -> Array:
    """Estimated bounds can waver as Γ grows, so a table may meet no effect sooner, or later.

    ``breakdowns`` is (2, E), for the bounds and for the intervals.
    """
    null, gammas = _null(table), bounds.gammas[:, None]
    is_clear = (bounds.lower > null) | (bounds.upper < null)
    earliest = np.where(is_clear, gammas * _PRECISION, 1).max(axis=1)
    latest = np.where(is_clear, np.inf, gammas).min(axis=1)
    of_bounds, of_intervals = np.where(breakdowns <= earliest / _PRECISION, earliest, breakdowns)
    of_bounds, of_intervals = np.minimum([of_bounds, of_intervals], latest)
    return np.array([of_bounds, np.minimum(of_bounds, of_intervals)])
