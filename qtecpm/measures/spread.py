"""Measures of spread and inequality. Δⱼ is the gap t[j + 1] - t[j] between two outcomes."""

import numpy as np

from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.estimands.measures import MeasureEffect, MeasureFacts, RangeEffect
from qtecpm.errors import EstimationError, InputError
from qtecpm.measures.base import Measure, read_levels
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.phrases import ordinal, short


class QuantileRange(Measure):
    """The distance between two quantiles, such as the interquartile range or the 90-10 gap.

    Parameters
    ----------
    lower, upper : float
        Their levels, between 0 and 1.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> result = model.fit([], measures=[qtecpm.measures.QuantileRange(0.25, 0.75)])
    >>> result.params.round(1).to_dict()
    {'QuantileRange(0.25, 0.75)': 1.7}
    """

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = read_levels("QuantileRange", lower, upper, with_ends=False)
        self.label = f"QuantileRange({short(self.lower)}, {short(self.upper)})"

    def _estimand(self, outcome: OutcomeScale, scale: str) -> MeasureEffect:
        lower, upper = self.lower, self.upper
        words = f"range from the {ordinal(100 * lower)} to the {ordinal(100 * upper)} percentile"
        if (lower, upper) == (0.25, 0.75):
            words = "interquartile range"
        return RangeEffect(MeasureFacts(repr(self), words, True, 0, lower, upper, True), scale)


def _squared_deviations(outcomes: Array, cdf: Array) -> Array:
    # Measured from an outcome with mass, so that a constant has no variance at all.
    shifted = outcomes - outcomes[cdf.searchsorted(0.5)]
    return (shifted - np.diff(cdf, prepend=0) @ shifted) ** 2


class SD(Measure):
    """The standard deviation of the distribution, so that a sample's has n and not n - 1.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> model.fit([], measures=[qtecpm.measures.SD()], scale="ratio").params.round(2).to_dict()
    {'SD': 1.15}
    """

    def value(self, outcomes: Array, cdf: Array) -> float:
        return float(np.sqrt(np.diff(cdf, prepend=0) @ _squared_deviations(outcomes, cdf)))

    def gradient(self, outcomes: Array, cdf: Array) -> Array:
        """The influence function is (y - mean)² / (2 SD), but for a constant."""
        twice = np.array(2 * self.value(outcomes, cdf))
        return ratio(-np.diff(_squared_deviations(outcomes, cdf)), twice)

    def _facts(self, outcome: OutcomeScale) -> MeasureFacts:
        return MeasureFacts(repr(self), "standard deviation", has_units=True)


class Gini(Measure):
    """Gini's index of inequality: the mean distance between two outcomes, over twice the mean.

    The outcome must not be negative.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> data["wt82"] = data["wt71"] + data["wt82_71"]
    >>> model = qtecpm.qte("wt82 ~ wt71", data, propensity="qsmk ~ age + sex")
    >>> model.fit([], measures=[qtecpm.measures.Gini()]).params.round(3).to_dict()
    {'Gini': -0.002}
    """

    has_units = False

    def _mean(self, outcomes: Array, cdf: Array) -> float:
        if not (mean := np.diff(cdf, prepend=0) @ outcomes):
            raise EstimationError(
                "Gini is undefined, as an arm's outcomes are all zero in some group. Merge small "
                "subgroups, or leave it out of measures."
            )
        return float(mean)

    def value(self, outcomes: Array, cdf: Array) -> float:
        """G = Σⱼ Fⱼ (1 - Fⱼ) Δⱼ / mean."""
        return float((cdf * (1 - cdf))[:-1] @ np.diff(outcomes) / self._mean(outcomes, cdf))

    def gradient(self, outcomes: Array, cdf: Array) -> Array:
        """(1 - 2 Fⱼ + G) Δⱼ / mean, as the mean falls by Δⱼ."""
        index, mean = self.value(outcomes, cdf), self._mean(outcomes, cdf)
        return (1 - 2 * cdf[:-1] + index) * np.diff(outcomes) / mean

    def _facts(self, outcome: OutcomeScale) -> MeasureFacts:
        if outcome.values[0] < 0:
            raise InputError(
                f"Gini needs outcomes of zero or more, but {outcome.name!r} has negative values, "
                f"down to {outcome.values[0]:.6g}. In measures, use SD or QuantileRange instead."
            )
        return MeasureFacts(repr(self), "Gini index", has_units=False)
