"""What the estimators need from an outcome model, whatever its kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from qtecpm.nuisance.sample import OutcomeDesign, Sample
from qtecpm.numerics.arrays import Array, Rows
from qtecpm.numerics.basis import Basis
from qtecpm.numerics.newton import Stop
from qtecpm.ordinal.links import Link
from qtecpm.results.cpm import Context
from qtecpm.results.regression import RegressionResults


class Conditional(Protocol):
    """m[j, i]: row i's probability of an outcome up to support value j, were it in one arm."""

    def cdf(self, at: Array, rows: Rows) -> Array:
        """m[at, rows]."""

    def cdf_each(self, at: Array, rows: Array) -> Array:
        """m[at[k], rows[k]] for each k."""

    def sum_over_rows(self, rows: Rows, weights: Array) -> Array:
        """m[:, rows] @ weights."""

    def sum_over_support(self, loadings: Array, rows: Rows) -> Array:
        """loadings @ m[:, rows]."""

    def means(self, support: Array, rows: Rows) -> Array:
        """Each row's expected outcome."""


class OutcomeModel(Protocol):
    """An outcome model, fitted when it is made. ``like`` is a fit to similar rows, or None."""

    basis: Basis
    stop: Stop

    def __init__(self, sample: Sample, design: OutcomeDesign, link: Link, like: Any) -> None: ...

    def conditional(self, x: Array) -> Conditional:
        """The fitted distribution at each row of a design."""

    def problems(self, title: str, names: list[str]) -> list[str]:
        """Warnings about the fit."""

    def results(self, context: Context) -> RegressionResults:
        """The fit as users see it."""


class ScoreTerm(Protocol):
    """How each row moves some estimates by moving a fitted model."""

    def factors(self, rows: slice) -> tuple[Array, Array]:
        """Two thin matrices whose product has a row an estimate, and a column for each row."""


@dataclass(frozen=True)
class LowRank:
    """The ``ScoreTerm`` of a model with few parameters: solved gradients times scores."""

    gradients: Array
    scores: Callable[[slice], Array]

    def factors(self, rows: slice) -> tuple[Array, Array]:
        return self.gradients, self.scores(rows)
