"""Every effect's bounds and interval at some values of Γ."""

from dataclasses import dataclass

import numpy as np

from qtecpm import limits
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.arguments import numbers, require_distinct, require_few
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing
from qtecpm.sensitivity.confounded import BoundQuery
from qtecpm.sensitivity.ends import Ends

_ROUND_GAMMAS = np.array(
    [1.05, 1.1, 1.15, 1.2, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7.5, 10, 20, 50, 100]
)
# With few rows, a bound can retreat as Γ grows. So it also holds those at these smaller values,
# which are where the search for a breakdown looks first. An arm this large does without them.
RUNGS = np.array([1.25, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10, 20, 50, 100, 300, 1000])
_LARGE_ARM = 1000
# The default grid has this many values beside 1, and reaches at least so far.
_GRID_SIZE, _LEAST_REACH = 4, 1.5


@dataclass(frozen=True)
class Bounds:
    """``gammas``, (G,), ascend. ``lower`` and ``upper`` are (2, G, E): bounds, and then limits."""

    gammas: Array
    alpha: float
    is_default: bool
    lower: Array
    upper: Array
    # Which effects' bounds retreated at some rung, (E,).
    retreats: Array

    def at(self, positions: Array) -> "Bounds":
        """At some of the values of Γ."""
        lower, upper = self.lower[:, positions], self.upper[:, positions]
        return Bounds(self.gammas[positions], self.alpha, False, lower, upper, self.retreats)


def read_gammas(gamma: object, effects: int) -> Array:
    """The values of Γ, ascending."""
    require_few("gamma", gamma, min(limits.GAMMAS, limits.BOUNDS // effects))
    given = np.asarray(gamma, dtype=object)
    if not given.size or any(isinstance(x, bool | np.bool_) for x in given.flat):
        raise InputError(f"gamma must be a number of 1 or more, or a list of them, not {gamma!r}.")
    gammas = np.sort(numbers("gamma", gamma))
    if gammas[0] < 1:
        raise InputError(
            f"gamma must be 1 or more, but has {listing(gammas[gammas < 1].tolist())}. It bounds "
            "the odds ratio both ways, so 2 allows from 1/2 to 2, and 1 is no confounding."
        )
    if gammas[-1] > limits.GAMMA:
        raise InputError(
            f"gamma has {gammas[-1]:g}, and the limit is {limits.GAMMA:,}. Use a smaller value."
        )
    require_distinct("gamma", gammas.tolist())
    return gammas


def grid_showing(breakdowns: Array) -> Array:
    """1, and round values of Γ that reach the greatest finite breakdown."""
    reach = np.max(breakdowns, initial=_LEAST_REACH, where=np.isfinite(breakdowns))
    top = _ROUND_GAMMAS[min(_ROUND_GAMMAS.searchsorted(reach), len(_ROUND_GAMMAS) - 1)]
    if reach > top:
        top = np.ceil(reach)
    even = np.arange(1, _GRID_SIZE) / _GRID_SIZE * np.log(top)
    nearest = np.abs(np.log(_ROUND_GAMMAS) - even[:, None]).argmin(axis=1)
    return np.unique([1, *_ROUND_GAMMAS[nearest], top])


def _queries(table: EffectTable, gammas: Array) -> list[BoundQuery]:
    """Both ends of each group, by ascending Γ."""
    queries, names = [], tuple(table.request.estimands)
    for group, sizes in enumerate(np.split(table.estimates.sizes, len(table.groups))):
        rungs = RUNGS[: RUNGS.searchsorted(gammas[-1]) if sizes.min() < _LARGE_ARM else 0]
        queries += [
            BoundQuery(gamma, downward, group, names, table.facts.cov_type != "none")
            for gamma in np.union1d(gammas[gammas > 1], rungs).tolist()
            for downward in (True, False)
        ]
    return queries


def bounds_at(ends: Ends, gammas: Array, alpha: float, is_default: bool) -> Bounds:
    """Γ = 1 is the fit itself. Each further Γ is widened, if need be, to hold those before it."""
    table = ends.table
    effects, has_errors = table.estimates.effects, table.facts.cov_type != "none"
    own_lower, own_upper, _ = table.intervals(alpha, simultaneous=False)
    lower, upper = (
        np.repeat(np.array([effects, own])[:, None], len(gammas), axis=1)
        for own in (own_lower, own_upper)
    )
    queries, retreats = _queries(table, gammas), np.zeros(len(effects), dtype=bool)
    for query, end in zip(queries, ends.at(queries, alpha), strict=True):
        rows = query.group * len(end.bounds) + np.arange(len(end.bounds))
        found, from_here = np.array([end.bounds, end.limits])[:, None], gammas >= query.gamma
        for side, is_own, outer in (
            (lower, end.is_lower, np.fmin),
            (upper, ~end.is_lower, np.fmax),
        ):
            where = np.ix_(np.arange(2), np.flatnonzero(from_here), rows[is_own])
            side[where] = outer(side[where], found[..., is_own])
            if query.gamma in RUNGS:
                held = side[0, -1, rows[is_own]]
                retreats[rows[is_own]] |= ~np.isclose(held, end.bounds[is_own], equal_nan=True)
    if has_errors:
        lower[1], upper[1] = np.fmin(*lower), np.fmax(*upper)
    else:
        lower[1] = upper[1] = np.nan
    return Bounds(gammas, alpha, is_default, lower, upper, retreats)
