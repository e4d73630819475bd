"""Means of part of the distribution, and of a function of the outcome."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtecpm.argument_types import Label
from qtecpm.arguments import text
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.curves import FORGIVEN
from qtecpm.effects.estimands.measures import ExpectationEffect, MeasureEffect, MeasureFacts
from qtecpm.errors import InputError
from qtecpm.measures.base import Measure, read_levels
from qtecpm.measures.scores import FunctionScores, Utilities
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import literal, ordinal, short


class TrimmedMean(Measure):
    """The mean between two quantile levels. ``(0.9, 1)`` is a tail mean, or expected shortfall.

    An outcome that straddles a level counts by the part of its mass that lies inside.

    Parameters
    ----------
    lower, upper : float
        The levels, from 0 to 1.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> model.fit([], measures=[qtecpm.measures.TrimmedMean(0.9, 1)]).params.round(1).to_dict()
    {'TrimmedMean(0.9, 1)': 6.2}
    """

    direction = 1

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = read_levels("TrimmedMean", lower, upper, with_ends=True)
        self.label = f"TrimmedMean({short(self.lower)}, {short(self.upper)})"

    def value(self, outcomes: Array, cdf: Array) -> float:
        """The integral of Q(p) from lower to upper, over their distance."""
        mass = np.diff(np.clip(cdf, self.lower, self.upper), prepend=self.lower)
        return float(mass / mass.sum() @ outcomes)

    def gradient(self, outcomes: Array, cdf: Array) -> Array:
        """-(t[j + 1] - t[j]) / (upper - lower) between the levels, and half that at either."""
        depth = np.minimum(cdf - self.lower, self.upper - cdf)[:-1]
        inside = np.where(np.abs(depth) <= FORGIVEN, 0.5, depth > 0)
        return -inside * np.diff(outcomes) / (self.upper - self.lower)

    def _facts(self, outcome: OutcomeScale) -> MeasureFacts:
        lower, upper = self.lower, self.upper
        words = f"mean from the {ordinal(100 * lower)} to the {ordinal(100 * upper)} percentile"
        if lower == 0 or upper == 1:
            share = f"{'top' if lower else 'bottom'} {100 * (upper - lower):.10g}%"
            words = "mean" if upper - lower == 1 else f"mean of the {share}"
        return MeasureFacts(repr(self), words, True, self.direction, lower, upper)


class Mean(Measure):
    """The mean of a function of the outcome, or of a utility for each category.

    Parameters
    ----------
    of : callable or dict
        A function of one outcome, or of an array of them, such as ``np.log``. Or each category's
        utility, which is the only form for an ordered categorical outcome.
    label : str, optional
        Its name in ``params`` and in tables. The default is such as "Mean(log)" or "Mean(utility)".

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> gain = qtecpm.measures.Mean(lambda kg: kg.clip(min=0), label="Mean gain")
    >>> model.fit([], measures=[gain]).params.round(1).to_dict()
    {'Mean gain': 2.5}
    """

    has_units = False

    def __init__(
        self, of: Callable[[Any], Any] | Mapping[Label, float], label: str | None = None
    ) -> None:
        self._scores: Utilities | FunctionScores
        if isinstance(of, Mapping | pd.Series):
            self._scores = Utilities(of)
        elif callable(of):
            self._scores = FunctionScores(of)
        else:
            raise InputError(
                "Mean(of=) needs a function such as np.log, or a dict of each category's utility, "
                f"not {literal(of)}."
            )
        self._default_label = f"Mean({self._scores.name})"
        self.label = text("label", label) or self._default_label

    def _estimand(self, outcome: OutcomeScale, scale: str) -> MeasureEffect:
        scores, label = self._scores.at(outcome, repr(self)), repr(self)
        if not (steps := np.diff(scores)).any():
            raise InputError(
                f"{label} averages {short(float(scores[0]))} at every value of {outcome.name!r}, "
                "so the arms cannot differ. Check the function's units, or the utilities."
            )
        direction = 1 if steps.min() >= 0 else -1 if steps.max() <= 0 else 0
        words = self._scores.words(outcome) if label == self._default_label else label
        facts = MeasureFacts(label, words, self.has_units, direction)
        needs_numbers = isinstance(self._scores, FunctionScores)
        return ExpectationEffect(facts, scale, outcome.values, scores, needs_numbers)
