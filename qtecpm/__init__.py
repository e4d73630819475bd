"""Doubly robust quantile and probability treatment effects with cumulative probability models."""

from qtecpm import datasets, measures
from qtecpm.errors import QtecpmError, QtecpmWarning
from qtecpm.models.cpm import CPM
from qtecpm.models.qte import QTE
from qtecpm.report.manuscript import write_report
from qtecpm.results.comparison import compare
from qtecpm.results.qte import QTEResults, load
from qtecpm.standalone_cpm.results import CPMResults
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
    "compare",
    "cpm",
    "datasets",
    "load",
    "measures",
    "qte",
    "write_report",
]
