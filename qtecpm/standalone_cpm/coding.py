"""What a CPM is fitted to: a formula or arrays, on their complete rows."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qtecpm.analysis.combinations import require_compatible
from qtecpm.analysis.survival import read_survival
from qtecpm.data.censoring import code_censored
from qtecpm.data.columns import Column
from qtecpm.data.matrices import Matrix
from qtecpm.data.outcome import Outcome, code_outcome
from qtecpm.data.source import Source
from qtecpm.data.suspect_values import check_scale, except_at_limits
from qtecpm.data.uses import Use
from qtecpm.formula.design.matrix import Design
from qtecpm.formula.design.rows import CompleteRows, complete_rows
from qtecpm.formula.parse.terms import Formula
from qtecpm.numerics.arrays import Array


@dataclass(frozen=True)
class CPMData:
    """``warnings`` are about the data, and ``facts`` go to the head of the summary."""

    outcome: Outcome
    design: Design | Matrix
    rows: CompleteRows
    index: pd.Index
    warnings: list[str]
    facts: list[tuple[str, str]]


@dataclass(frozen=True)
class CPMSpecification:
    """``terms`` is the formula, or the name of the outcome's column with the covariates."""

    source: Source
    terms: Formula | tuple[str, Matrix]
    weights: tuple[str, Column] | None
    detection_limit: object

    def code(
        self, others: Sequence[tuple[str, Column]] = (), like: Sequence[Design] = ()
    ) -> CPMData:
        """``others`` and ``like`` are as for ``complete_rows``."""
        design: Design | Matrix
        sides, facts = None, []
        if isinstance(self.terms, Formula):
            formula, name = self.terms, self.terms.response
            events = [(formula.event, Use.COVARIATE)] if formula.event else []
            rows = complete_rows(
                self.source, [(formula, Use.OUTCOME), *events], self.weights, others, like=like
            )
            column, design, facts = rows.responses[0], rows.designs[0], [("Formula", formula.text)]
            if formula.event:
                has_limit = self.detection_limit is not None or column.side is not None
                require_compatible(survival=True, detection_limit=has_limit)
                sides, rows = read_survival(self.source, formula, rows, *rows.responses)
                facts.insert(0, ("Events", f"{rows.counts[sides == 0].sum():,}"))
        else:
            name = self.terms[0]
            rows, column, design = self._code_arrays(*self.terms, others)
        outcome = self._outcome(column, name, sides, rows.counts)
        warnings = except_at_limits(rows.problems, column, outcome.scale)
        if frequencies := self.source.frequencies:
            facts = [("Frequency weights", frequencies.name), *facts]
        index, facts = self.source.index[rows.keep], [("Rows dropped", f"{rows.dropped:,}"), *facts]
        return CPMData(outcome, design, rows, index, warnings, facts)

    def _code_arrays(
        self, name: str, given: Matrix, others: Sequence[tuple[str, Column]]
    ) -> tuple[CompleteRows, Column, Matrix]:
        column, matrix = self.source.column(name, Use.OUTCOME, "endog"), copy.copy(given)
        own = [(name, column), ("exog", Column(matrix.complete, ~matrix.complete))]
        rows = complete_rows(self.source, [], self.weights, [*own, *others])
        if rows.dropped:
            matrix.matrix = matrix.matrix[rows.keep]
        column = column.take(rows.keep, keep_levels=True)
        problems = [*rows.problems, *check_scale(name, column), *matrix.column_warnings()]
        return replace(rows, notes=[*matrix.notes, *rows.notes], problems=problems), column, matrix

    def _outcome(self, column: Column, name: str, sides: Array | None, counts: Array) -> Outcome:
        if isinstance(self.detection_limit, str) and self.detection_limit == "each":
            sides = np.zeros(len(column.missing), np.int8) if column.side is None else column.side
        if sides is not None:
            return code_censored(column, name, sides, counts)
        outcome = code_outcome(column, name, self.detection_limit, counts)
        scale = outcome.scale
        limits = [x for x in (scale.lower_limit, scale.upper_limit) if x is not None]
        if (
            column.side is not None
            and not np.isin(column.values[scale.side(column.values) != 0], limits).all()
        ):
            advice = "To censor each row at its own limit, pass detection_limit='each'."
            return replace(outcome, notes=[*outcome.notes[:-1], f"{outcome.notes[-1]} {advice}"])
        return outcome
