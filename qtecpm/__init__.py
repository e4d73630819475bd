"""Doubly robust quantile and probability treatment effects with cumulative probability models."""

from qtecpm import datasets
from qtecpm.errors import QtecpmError, QtecpmWarning
from qtecpm.model import QTE
from qtecpm.ordinal.model import CPM
from qtecpm.ordinal.results import CPMResults
from qtecpm.results import QTEResults, load
from qtecpm.version import __version__

qte = QTE.from_formula
cpm = CPM.from_formula

__all__ = [
    "CPM",
    "QTE",
    "CPMResults",
    "QTEResults",
    "QtecpmError",
    "QtecpmWarning",
    "__version__",
    "cpm",
    "datasets",
    "load",
    "qte",
]
