"""Other summaries of each arm's distribution, for ``fit(measures=[...])``."""

from qtecpm.measures.base import Measure
from qtecpm.measures.means import Mean, TrimmedMean
from qtecpm.measures.spread import SD, Gini, QuantileRange

__all__ = ["SD", "Gini", "Mean", "Measure", "QuantileRange", "TrimmedMean"]
