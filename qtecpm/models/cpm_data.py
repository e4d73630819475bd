"""What a CPM is fitted to: one coded data set, or multiple imputations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from qtecpm.analysis.convergence import convergence_problems
from qtecpm.analysis.imputed import require_same_scale
from qtecpm.analysis.remarks import IDENTICAL, said_once
from qtecpm.data.columns import Column
from qtecpm.data.doubts import except_at_limits
from qtecpm.data.imputations import Imputations
from qtecpm.data.matrices import Matrix
from qtecpm.data.outcome import Outcome, code_outcome
from qtecpm.data.source import Source
from qtecpm.data.uses import Use
from qtecpm.formula.design import Design
from qtecpm.formula.rows import CompleteRows, complete_rows
from qtecpm.formula.terms import Formula
from qtecpm.ordinal.fitted import fit_ordinal
from qtecpm.ordinal.links import Link
from qtecpm.parallel import with_progress
from qtecpm.results.cpm import CPMResults, FittedRows
from qtecpm.results.pooled_cpm import PooledCPMResults


@dataclass(frozen=True)
class CPMData:
    """``doubts`` are warnings about the data, and ``facts`` go to the head of the summary."""

    outcome: Outcome
    design: Design | Matrix
    rows: CompleteRows
    index: pd.Index
    doubts: list[str]
    facts: list[tuple[str, str]]

    @property
    def names(self) -> list[str]:
        """The design's columns."""
        return self.design.names

    def fit(self, link: Link, maxiter: int) -> tuple[CPMResults, list[str]]:
        """The results, and the warnings to give."""
        outcome, design, weights = self.outcome, self.design, self.rows.weights
        fit = fit_ordinal(
            link,
            design.matrix.take(outcome.order, axis=0),
            outcome.codes,
            np.ones(len(outcome.order)) if weights is None else weights[outcome.order],
            maxiter=maxiter,
        )
        solution = fit.solution
        problems = self.doubts + convergence_problems(
            "the CPM", solution.stop, fit.basis, solution.last_step, design.names
        )
        advice = self.rows.on_many_dropped(
            "To keep them, pass cpm() multiple imputations as a list."
        )
        notes = [*outcome.notes, *self.rows.notes, *advice, *problems]
        fitted = FittedRows(
            outcome.scale, design, slice(None), self.index, weights is not None, self.facts, notes
        )
        return CPMResults(fit, fitted), problems


def code_cpm_data(
    source: Source,
    rows: CompleteRows,
    response: tuple[str, Column],
    design: Design | Matrix,
    detection_limit: object,
) -> CPMData:
    """``response`` is the named outcome on the complete rows."""
    name, column = response
    outcome = code_outcome(column, name, detection_limit)
    facts = [("Rows dropped", f"{rows.dropped:,}")]
    if isinstance(design, Design):
        facts.append(("Formula", design.formula.text))
    doubts = except_at_limits(rows.problems, column, outcome.scale)
    return CPMData(outcome, design, rows, source.index[rows.keep], doubts, facts)


def code_formula(
    source: Source,
    formula: Formula,
    weights: tuple[str, Column] | None,
    detection_limit: object,
    like: Sequence[Design] = (),
) -> CPMData:
    """The same from a formula. ``like`` is as for ``complete_rows``."""
    rows = complete_rows(source, [(formula, Use.OUTCOME)], weights, like=like)
    response = formula.response, rows.responses[0]
    return code_cpm_data(source, rows, response, rows.designs[0], detection_limit)


class ImputedCPMData:
    """Each imputation is coded afresh when it is needed, with one set of knots and levels."""

    def __init__(self, imputations: Imputations, formula: Formula, detection_limit: object) -> None:
        self._imputations, self._formula, self._limit = imputations, formula, detection_limit
        spanning = imputations.learn(self._code)
        self.names, self._like = spanning.names, (spanning.outcome.scale, spanning.rows.keep)
        self._designs = [design.without_matrix() for design in spanning.rows.designs]

    def _code(self, source: Source, like: Sequence[Design] = ()) -> CPMData:
        weights = self._imputations.weights(source)
        return code_formula(source, self._formula, weights, self._limit, like)

    def _fit_one(self, position: int, link: Link, maxiter: int) -> tuple[CPMResults, list[str]]:
        with self._imputations.source(position) as source:
            data = self._code(source, self._designs)
            require_same_scale(data.outcome.scale, data.rows.keep, self._like)
            return data.fit(link, maxiter)

    def _refit(self, link: Link, maxiter: int) -> Iterator[CPMResults]:
        for position in with_progress(len(self._imputations), "Imputations", None):
            yield self._fit_one(position, link, maxiter)[0]

    def fit(self, link: Link, maxiter: int) -> tuple[CPMResults, list[str]]:
        """The pooled results, and the warnings to give."""
        each, problems = [], []
        for position in with_progress(len(self._imputations), "Imputations", None):
            results, own = self._fit_one(position, link, maxiter)
            each.append(results._coefficients)
            problems.append(own)
            del results
        are_identical = all(
            np.array_equal(x.params, each[0].params) and x.llf == each[0].llf for x in each
        )
        doubts = [IDENTICAL] if are_identical else self._imputations.doubts
        pooled = PooledCPMResults(each, doubts, link, partial(self._refit, link, maxiter))
        return pooled, [*doubts, *said_once(problems)]
