"""The sensitivity analyses of one result: those that it can make, or those that were saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, short
from qtecpm.progress import showing_steps, working
from qtecpm.sensitivity.benchmarks import Benchmarks
from qtecpm.sensitivity.bounds import Bounds, bounds_at, grid_showing
from qtecpm.sensitivity.breakdown import find_breakdown, in_line_with
from qtecpm.sensitivity.ends import Ends


@dataclass(frozen=True)
class Findings:
    """One whole analysis. ``breakdown``, (2, E), is that of the bounds and of the intervals."""

    bounds: Bounds
    breakdown: Array
    benchmarks: Benchmarks


class Sensitivities(ABC):
    """Bounds come at once. The rest costs more, and waits until it is asked for."""

    @abstractmethod
    def bounds(self, gammas: Array | None, alpha: float) -> Bounds:
        """None stands for a grid that shows the breakdown."""

    @abstractmethod
    def breakdown(self, bounds: Bounds) -> Array:
        """As for ``Findings``."""

    @property
    @abstractmethod
    def benchmarks(self) -> Benchmarks: ...

    @abstractmethod
    def made(self) -> list[Findings]:
        """Those that were asked for."""


class FreshSensitivities(Sensitivities):
    """From a result that has its rows."""

    def __init__(self, ends: Ends, benchmark: Callable[[], Benchmarks]) -> None:
        self._ends, self._benchmark = ends, benchmark
        self._made: dict[tuple[bytes | None, float], Bounds] = {}
        self._of_intervals: dict[float, Array] = {}

    @cached_property
    def _of_bounds(self) -> Array:
        return self._search(np.nan, of_interval=False)

    def _search(self, alpha: float, of_interval: bool) -> Array:
        with showing_steps():
            working("Finding where the effects break down")
            return find_breakdown(self._ends, alpha, of_interval)

    def bounds(self, gammas: Array | None, alpha: float) -> Bounds:
        key = None if gammas is None else gammas.tobytes(), alpha
        if key not in self._made:
            overall = len(self._ends.table.estimates.effects) // len(self._ends.table.groups)
            chosen = grid_showing(self._of_bounds[:overall]) if gammas is None else gammas
            with showing_steps():
                working("Bounding the effects")
                self._made[key] = bounds_at(self._ends, chosen, alpha, is_default=gammas is None)
        return self._made[key]

    def breakdown(self, bounds: Bounds) -> Array:
        alpha = bounds.alpha
        if alpha not in self._of_intervals:
            self._of_intervals[alpha] = self._search(alpha, of_interval=True)
        found = np.array([self._of_bounds, self._of_intervals[alpha]])
        return in_line_with(found, bounds, self._ends.table)

    @cached_property
    def benchmarks(self) -> Benchmarks:
        return self._benchmark()

    def made(self) -> list[Findings]:
        return [Findings(x, self.breakdown(x), self.benchmarks) for x in self._made.values()]


class SavedSensitivities(Sensitivities):
    """From a file, which has no rows."""

    def __init__(self, table: EffectTable, saved: Sequence[Findings]) -> None:
        self._table, self._saved = table, saved

    def bounds(self, gammas: Array | None, alpha: float) -> Bounds:
        known = [x.bounds for x in self._saved if x.bounds.alpha == alpha]
        if gammas is None and known:
            return next((x for x in known if x.is_default), known[-1])
        for bounds in sorted(known, key=lambda x: len(x.gammas)):
            if gammas is not None and np.isin(gammas, bounds.gammas).all():
                return bounds.at(bounds.gammas.searchsorted(gammas))
        held = "; ".join(
            f"gamma {listing(map(short, x.bounds.gammas.tolist()), 12, quote=False)} at "
            f"alpha={x.bounds.alpha:g}"
            for x in self._saved
        )
        raise InputError(
            "A loaded result lacks the rows that sensitivity() needs: refit the model, and call it "
            f"before save(). This file holds {held or 'no bounds'}."
        )

    def breakdown(self, bounds: Bounds) -> Array:
        alike = [x for x in self._saved if x.bounds.alpha == bounds.alpha]
        own = next((x for x in alike if np.array_equal(x.bounds.gammas, bounds.gammas)), alike[0])
        return in_line_with(own.breakdown, bounds, self._table)

    @property
    def benchmarks(self) -> Benchmarks:
        return self._saved[0].benchmarks

    def made(self) -> list[Findings]:
        return list(self._saved)
