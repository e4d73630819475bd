"""The Γ at which each effect's bounds, and its interval, first hold no effect."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.comparisons import rows_of
from qtecpm.effects.scales import is_endless
from qtecpm.numerics.arrays import Array
from qtecpm.sensitivity.bounds import RUNGS, Bounds
from qtecpm.sensitivity.confounded import BoundQuery, is_lower_end
from qtecpm.sensitivity.ends import Ends

# An effect that withstands this has a breakdown of infinity.
STRONGEST = int(RUNGS[-1])
# The search runs over powers of this, and stops once they are one apart.
_PRECISION = 1.001
_RUNG_POWERS = np.log(RUNGS) / np.log(_PRECISION)


def _null(table: EffectTable) -> Array:
    return table.estimates.scale.from_link_scale(table.estimates.null_on_link_scale)


class _Brackets:
    """For each effect, a power at which it is clear of no effect, and one at which it is not.

    ``powers`` and ``margins`` are (2, E). A margin is the distance to no effect, while positive.
    """

    def __init__(self, margins: Array) -> None:
        self.powers = np.array([np.zeros(len(margins)), np.where(margins > 0, np.inf, 0)])
        self._margins = np.array([margins, np.full(len(margins), -np.inf)])
        self._last_moved = np.full(len(margins), -1)

    @property
    def is_open(self) -> Array:
        clear, holds = self.powers
        return (holds > clear + 1) & (clear < _RUNG_POWERS[-1])

    def next_powers(self) -> Array:
        """Climb the rungs up to no effect. Then interpolate, or halve if the margin jumps."""
        (clear, holds), (before, after) = self.powers, self._margins
        is_smooth = ~is_endless(self._margins).any(axis=0) & (after < 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(is_smooth, before / (before - after), 0.5)
            between = np.clip(np.round(clear + share * (holds - clear)), clear + 0.5, holds - 0.5)
        rungs = _RUNG_POWERS.take(_RUNG_POWERS.searchsorted(clear, "right"), mode="clip")
        return np.where(np.isinf(holds), rungs, between)

    def narrow(self, rows: Array, power: float, margins: Array) -> None:
        """An end that stays twice has its margin halved, which draws the next try towards it."""
        moved = np.where(margins > 0, 0, 1)
        self._margins[1 - moved, rows] /= np.where(moved == self._last_moved[rows], 2, 1)
        self.powers[moved, rows], self._margins[moved, rows] = power, margins
        self._last_moved[rows] = moved


def _only_for(table: EffectTable, query: BoundQuery, rows: list[int]) -> BoundQuery:
    comparison = table.comparison_of(rows[0])
    places = tuple(row - comparison.rows.start for row in rows)
    return query._replace(places=places) if comparison.estimand.has_levels else query


def find_breakdown(ends: Ends, alpha: float, of_interval: bool) -> Array:
    """To within ``_PRECISION``, (E,). The levels of a curve share a query where they can."""
    table, estimates = ends.table, ends.table.estimates
    null, on_link_scale = estimates.null_on_link_scale, estimates.scale.on_link_scale
    lower = upper = estimates.effects
    if of_interval:
        if table.facts.cov_type == "none":
            return np.full(len(null), np.nan)
        lower, upper, _ = table.intervals(alpha, simultaneous=False)
    is_above = on_link_scale(lower) > null
    signs, downward = np.where(is_above, 1, -1), is_above == is_lower_end(estimates, downward=True)
    brackets = _Brackets(signs * (on_link_scale(np.where(is_above, lower, upper)) - null))

    while (is_open := brackets.is_open).any():
        powers = brackets.next_powers()
        asked: dict[BoundQuery, list[int]] = {}
        for comparison in estimates.comparisons:
            where = comparison.group, (comparison.estimand.name,), of_interval
            for row in rows_of([comparison])[is_open[comparison.rows]]:
                query = BoundQuery(_PRECISION ** powers[row], downward[row], *where)
                asked.setdefault(query, []).append(row)
        queries = [_only_for(table, *pair) for pair in asked.items()]
        for own, end in zip(asked.values(), ends.at(queries, alpha), strict=True):
            rows, values = np.array(own), end.limits if of_interval else end.bounds
            brackets.narrow(
                rows, powers[rows[0]], signs[rows] * (on_link_scale(values) - null[rows])
            )
    return _PRECISION ** brackets.powers[1]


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
