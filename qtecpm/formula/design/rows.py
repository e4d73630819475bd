"""The one set of complete rows that serves every formula, subgroup, weight and cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from qtecpm.data.columns import Column, clean, refuse_infinite
from qtecpm.data.frames import aligned
from qtecpm.data.source import Source
from qtecpm.data.stacked import check_stacked
from qtecpm.data.suspect_values import check_scale, column_warnings
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.formula.evaluate.evaluator import Evaluator, is_foreign
from qtecpm.formula.evaluate.missing import required_columns
from qtecpm.formula.evaluate.ordering import check_ranked
from qtecpm.formula.evaluate.screening import Screening
from qtecpm.formula.parse.terms import Formula
from qtecpm.formula.parse.translation import AS_GIVEN
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import ones
from qtecpm.phrases import counted, listing

# A row's share of the weight sets the gap between two intercepts, which must not round to zero.
_LEAST_SHARE = 1e-11
_MANY_DROPPED = 0.05


@dataclass(frozen=True)
class CompleteRows:
    """The complete rows: each formula's response and design, and what was left out.

    ``recorded`` marks the kept rows that have an outcome, and an outcome's response has only those.
    ``incomplete`` counts the rows that were dropped for missing values, and ``left_out`` those that
    were dropped on request. Those numbers are of repeated rows, if the kept ones have
    ``frequencies``.
    """

    keep: Array
    recorded: Array
    responses: list[Column]
    designs: list[Design]
    weights: Array | None
    frequencies: Array | None
    dropped: int
    incomplete: int
    left_out: int
    notes: list[str]
    problems: list[str]

    @property
    def counts(self) -> Array:
        """How many rows each kept one stands for."""
        return ones(len(self.recorded)) if self.frequencies is None else self.frequencies

    @property
    def fitting_weights(self) -> Array:
        """Each kept row's sampling weight, times its count."""
        return self.counts * (1.0 if self.weights is None else self.weights)

    def on_many_dropped(self, ways_out: str) -> list[str]:
        """The note for a loss that could bias the result."""
        share = self.incomplete / (self.incomplete + self.counts.sum())
        if share < _MANY_DROPPED:
            return []
        return [f"{share:.0%} of the rows were incomplete, and dropping them can bias. {ways_out}"]


def _variable(source: Source, formula: Formula, name: str, use: Use) -> Column:
    """A column that a formula names, from the data or among the caller's variables."""
    if name not in formula.outside:
        return source.column(name, use, formula.argument)
    values = formula.outside[name]
    if np.ndim(values) == 1:
        return source.outside_vector(name, values, use)
    if isinstance(values, pd.DataFrame):
        rows = pd.Series(np.arange(len(values)), values.index)
        values = values.iloc[aligned(source.frame, rows, repr(name)).to_numpy()]
    with formula.running(name):
        matrix: Array = np.ma.asarray(values, dtype=float).filled(np.nan).copy()
    return source.picked(Column(matrix, np.asarray(np.isnan(matrix).any(axis=1))))


@dataclass(frozen=True)
class _Sides:
    """A formula with the columns of its two sides, by their name in the code."""

    evaluator: Evaluator
    use: Use
    # Whether a row is incomplete without the left side.
    needs_left: bool
    left: dict[str, Column]
    right: dict[str, Column]
    frequencies: Array | None

    @classmethod
    def read(cls, source: Source, formula: Formula, use: Use, needs_left: bool) -> "_Sides":
        """``use`` is what the left side is for."""
        name = formula.left.name
        left_uses = {name: use} if name else formula.uses(formula.left)

        def columns(uses: dict[str, Use]) -> dict[str, Column]:
            return {
                x: _variable(source, formula, formula.aliases.columns[x], uses[x]) for x in uses
            }

        left, right = columns(left_uses), columns(formula.right_uses)
        counts = source.counts if source.frequencies else None
        return cls(Evaluator(formula), use, needs_left, left, right, counts)

    def _learning_from(self, keep: Array) -> Evaluator:
        """The evaluator, ready to learn knots and summaries from these rows."""
        self.evaluator.state.counts = None if self.frequencies is None else self.frequencies[keep]
        return self.evaluator

    def named(self, only_required: bool = False) -> list[tuple[str, Column]]:
        """The columns under their own names: all, or those without which a row is incomplete."""
        formula, found = self.evaluator.formula, []
        for columns, factors in ((self.left, [formula.left]), (self.right, formula.factors)):
            if only_required and columns is self.left and not self.needs_left:
                continue
            names = required_columns(formula, *factors) if only_required else columns
            found += [(formula.aliases.columns[name], columns[name]) for name in names]
        return found

    def screen(self, keep: Array) -> tuple[dict[str, Array], bool]:
        """Which of the kept rows each term is missing on, and whether the design is to be sparse.

        Refuses a design that is too large.
        """
        evaluator, formula = self._learning_from(keep), self.evaluator.formula
        screening, right = Screening(evaluator, int(keep.sum())), _taken(self.right, keep)
        if self.needs_left:
            self._look_at_left(screening, keep)
        for factor in formula.factors:
            screening.look_at(factor, right)
        is_sparse = screening.choose_storage(formula)
        evaluator.state.update(screening.cutoffs)
        evaluator.heard = screening.heard
        return screening.undefined, is_sparse

    def _look_at_left(self, screening: Screening, keep: Array) -> None:
        formula = self.evaluator.formula
        if not formula.left.name:
            screening.look_at(formula.left, _taken(self.left, keep))
            if not screening.undefined:
                # Text that the left side gives may still spell a missing number.
                response = self._computed(self.evaluator.trial(), keep)
                screening.undefined[formula.response] = response.missing

    def with_left(self, keep: Array) -> Array:
        """The kept rows on which the left side has a value."""
        if self.needs_left:
            return keep
        formula, found = self.evaluator.formula, keep.copy()
        for name in required_columns(formula, formula.left):
            found &= ~self.left[name].missing
        if found.any():
            screening = Screening(self._learning_from(found), int(found.sum()))
            self._look_at_left(screening, found)
            self.evaluator.state.update(screening.cutoffs)
            found[found] = ~np.any([*screening.undefined.values()], axis=0)
        if not found.any():
            raise InputError(
                f"The outcome {formula.response!r} is missing in every row. Check the column and "
                "the subset."
            )
        return found

    def column_warnings(self, keep: Array, with_left: Array, response: Column) -> list[str]:
        """Warnings that rest on what the formula does with its columns."""
        formula = self.evaluator.formula
        found = check_ranked(formula, self.left | self.right)
        if self.use is Use.OUTCOME:
            # The advice is about a column, such as the y of ordered(y).
            names = set(formula.names_in(formula.left).values())
            found += check_scale(names.pop() if len(names) == 1 else formula.response, response)
        return found + self._check_undefined(keep, with_left)

    def _check_undefined(self, keep: Array, with_left: Array) -> list[str]:
        """A value that a transform loses is not missing at random."""
        lost = keep & ~with_left
        for column in self.left.values():
            lost &= ~column.missing
        if not lost.any():
            return []
        return [
            f"{self.evaluator.formula.response} is undefined in {counted(int(lost.sum()), 'row')} "
            "whose columns have values, and observed takes those outcomes to be missing at random. "
            "If a transform lost them, leave it out, as a CPM needs none. If they are really "
            "missing, compute the outcome as a column first."
        ]

    def _computed(self, evaluator: Evaluator, keep: Array) -> Column:
        formula = evaluator.formula
        value = evaluator.value(formula.left, formula.left.tree, _taken(self.left, keep))
        if np.shape(value) != (keep.sum() if keep.dtype == bool else len(keep),):
            raise InputError(f"The left side of {formula.text!r} must give one value for each row.")
        return clean(pd.Series(value), formula.response, self.use)

    def design(
        self, keep: Array, is_sparse: bool, like: Design | None, earlier: list[Design]
    ) -> Design:
        """The right side on the complete rows."""
        columns, rows = _taken(self.right, keep), int(keep.sum())
        if like is None:
            return Design(self._learning_from(keep), columns, rows, is_sparse, earlier)
        return like.for_imputation(columns, rows, self.evaluator.heard or [])

    def require_same_if_repeated(self, keep: Array, design: Design, with_left: Array) -> None:
        """Refuse a term that learns from the rows, but cannot be told their counts."""
        formula, changed = self.evaluator.formula, []
        if any(is_foreign(factor.tree) for factor in formula.factors):
            rows = _partly_repeated(keep)
            columns = _taken(self.right, rows)
            try:
                other = Design(self.evaluator.trial(), columns, len(rows), design.is_sparse)
                changed += design.changed_terms(other.on_rows(np.arange(design.rows)), slice(None))
            except InputError:
                # It worked on the rows as given, so the repeats are what it cannot take.
                changed += [x.label for x in formula.factors if is_foreign(x.tree)]
        if is_foreign(formula.left.tree):
            each = (with_left, _partly_repeated(with_left))
            once, again = (
                np.asarray(self._computed(self.evaluator.trial(), x).values) for x in each
            )
            changed += [] if np.array_equal(once, again[: len(once)]) else [formula.response]
        if changed:
            raise InputError(
                f"{listing(changed)} depends on the other rows, and cannot be told their "
                "freq_weights. Use rcs, ns, bs, poly, scale, mean or quantile, which can, or "
                "compute it as a column."
            )

    def response(self, keep: Array) -> Column:
        """The left side on the complete rows."""
        formula = self.evaluator.formula
        if formula.left.name:
            column = self.left[formula.left.name]
            if column.values.ndim > 1:
                raise InputError(
                    f"The left side of {formula.text!r} must be one column, not a matrix."
                )
        else:
            column = self._computed(self._learning_from(keep), keep)
            keep = np.ones(len(column.missing), dtype=bool)
        # The steps of an outcome's scale do not depend on which of them happen to be observed.
        column = column.take(keep, keep_levels=self.use is Use.OUTCOME)
        refuse_infinite(column.values, formula.response)
        if column.missing.any():
            raise InputError(
                f"{formula.response} is undefined on some of the rows that are left once "
                "incomplete ones are dropped. Compute it as a column first."
            )
        return column


def rows_with_left(source: Source, formula: Formula, use: Use) -> Array:
    """The rows on which a left side has a value, whatever else they lack."""
    side = _Sides.read(source, replace(formula, terms={}), use, needs_left=False)
    return side.with_left(np.ones(len(source.index), dtype=bool))


def left_side(source: Source, formula: Formula, use: Use) -> tuple[Array, Column]:
    """Those rows, and the values on them."""
    known = rows_with_left(source, formula, use)
    return known, _Sides.read(source, formula, use, needs_left=False).response(known)


def _partly_repeated(keep: Array) -> Array:
    """The kept rows, and then many copies of two, which would move any summary of them."""
    rows = np.flatnonzero(keep)
    return np.append(rows, rows[[0, -1]].repeat([len(rows), len(rows) // 3]))


def _taken(columns: dict[str, Column], keep: Array) -> dict[str, Column]:
    return {
        name: column.take(keep, keep_levels=name.startswith(AS_GIVEN))
        for name, column in columns.items()
    }


class _Losses:
    """Tracks the rows that are still complete, and why the others are not."""

    def __init__(self, source: Source, keep: Array) -> None:
        self.source, self.keep = source, keep
        self.causes: dict[str, int] = {}

    def drop(self, missing: dict[str, Array]) -> None:
        """Drop rows. Each mask runs over the rows that are still kept."""
        found = {name: mask for name, mask in missing.items() if mask.any()}
        self.causes.update(
            {name: int(self.source.counts[self.keep][mask].sum()) for name, mask in found.items()}
        )
        if found and not self.source.may_drop:
            raise InputError(f"Values are missing in {self.described()}. {self.source.if_missing}")
        if found:
            self.keep[self.keep] = ~np.any([*found.values()], axis=0)
        if not self.keep.any():
            cause = f"Values are missing in {self.described()}: drop these terms or fill them in."
            raise InputError(
                "There are no complete rows. "
                + (cause if self.causes else "The data or the subset are empty: check both.")
            )

    def described(self) -> str:
        """The variables with missing values, and how many each has."""
        causes = (f"{name!r} ({counted(count, 'row')})" for name, count in self.causes.items())
        return listing(causes, 12, quote=False)


def _with_mean_one(weights: Array, counts: Array) -> Array:
    # By the greatest first, so that the sum cannot overflow.
    scaled = weights / weights.max()
    scaled /= (scaled * counts).sum() / counts.sum()
    if (is_tiny := scaled * counts < _LEAST_SHARE * counts.sum()).any():
        rows = counted(int(is_tiny.sum()), "row")
        raise InputError(
            f"The weights of {rows} are too small beside the others to compute with: under "
            f"{_LEAST_SHARE:g} of the total. Set them to zero."
        )
    return scaled


def complete_rows(
    source: Source,
    formulas: Sequence[tuple[Formula, Use]],
    weights: tuple[str, Column] | None = None,
    others: Sequence[tuple[str, Column]] = (),
    *,
    needs_outcome: bool = True,
    like: Sequence[Design] = (),
    left_out: Array | None = None,
) -> CompleteRows:
    """Find the rows that have every variable, then build each design on them alone.

    ``like`` has a design for each formula, whose knots and levels are then kept. The rows that
    are ``left_out`` go although they are complete.
    """
    sides = [
        _Sides.read(source, formula, use, needs_outcome or use is not Use.OUTCOME)
        for formula, use in formulas
    ]
    given = [*others, weights] if weights else [*others]
    named, counts = given + [pair for side in sides for pair in side.named()], source.counts
    if frequencies := source.frequencies:
        given.append(
            (frequencies.name, source.picked(Column(frequencies.counts, frequencies.missing)))
        )

    has_weight = weights[1].values != 0 if weights else np.ones(len(source.index), dtype=bool)
    weightless = int(counts[~has_weight].sum())
    has_weight &= counts > 0
    losses = _Losses(source, has_weight.copy())
    missing: dict[str, Array] = {}
    for name, column in given + [pair for side in sides for pair in side.named(only_required=True)]:
        missing[name] = missing.get(name, False) | column.missing
    losses.drop(missing if has_weight.all() else {x: missing[x][has_weight] for x in missing})
    keep = losses.keep
    for name, column in named:
        if column.values.dtype.kind == "f":
            refuse_infinite(column.take(keep).values, name)

    screened = [side.screen(keep) for side in sides]
    losses.drop({label: rows for undefined, _ in screened for label, rows in undefined.items()})
    incomplete = int(counts[has_weight & ~keep].sum())
    if left_out is not None:
        keep &= ~left_out
    with_left = [side.with_left(keep) for side in sides]
    responses = [side.response(rows) for side, rows in zip(sides, with_left, strict=True)]
    designs: list[Design] = []
    for side, (_, is_sparse), template in zip_longest(sides, screened, like):
        designs.append(side.design(keep, is_sparse, template, designs))
    if counts[keep].max() > 1 and not like:
        for side, design, rows in zip(sides, designs, with_left, strict=True):
            side.require_same_if_repeated(keep, design, rows)

    read = [column for _, column in named]
    outcomes = [x for side, x in zip(sides, responses, strict=True) if side.use is Use.OUTCOME]
    notes = list(dict.fromkeys(column.note for column in [*read, *outcomes] if column.note))
    if losses.causes:
        causes = losses.described() if len(losses.causes) > 1 else listing(losses.causes)
        notes.append(f"Dropped {counted(incomplete, 'row')} with missing values in {causes}.")
    if weightless:
        notes.append(f"Dropped {counted(weightless, 'row')} with a weight of zero.")
    scaled = _with_mean_one(weights[1].values[keep], counts[keep]) if weights else None
    lefts = [x for side in sides if side.use is Use.OUTCOME for x in side.left.values()]
    # A table of counts lists the same outcomes again for each arm.
    problems = [] if frequencies else check_stacked(source, lefts, read)
    problems += [x for y in designs for x in y.problems]
    for side, rows, response in zip(sides, with_left, responses, strict=True):
        problems += side.column_warnings(keep, rows, response)
    # A column that several formulas share is looked at once.
    distinct = {id(column): (name, column) for name, column in named}
    for name, column in distinct.values():
        problems += column_warnings(name, column.take(keep & ~column.missing))
    recorded, problems = np.all([keep, *with_left], axis=0)[keep], list(dict.fromkeys(problems))
    dropped = int(counts[~keep].sum())
    return CompleteRows(
        keep,
        recorded,
        responses,
        designs,
        scaled,
        counts[keep] if frequencies else None,
        dropped,
        incomplete,
        dropped - weightless - incomplete,
        notes,
        problems,
    )
