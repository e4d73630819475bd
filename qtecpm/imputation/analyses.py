"""The same analysis in each imputation, with one set of knots and levels."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qtecpm.analysis.analyse import Analysis, analyse, unheard
from qtecpm.analysis.cache import FitCache
from qtecpm.analysis.coded_data import CodedData, code_data
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.specification import Specification
from qtecpm.analysis.unchanged import fingerprint, require_same
from qtecpm.data.censoring import CensoredScale
from qtecpm.data.columns import Column
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.data.source import Source
from qtecpm.errors import EstimationError, InputError
from qtecpm.imputation.copies import Imputations
from qtecpm.learners.crossfit import OutOfFold
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.split_matrix import SplitMatrix
from qtecpm.phrases import counted, listing
from qtecpm.progress import showing_steps

_Part = TypeVar("_Part")
# The steps after a fit share the imputations' working models, up to about so many bytes.
_KEPT_BYTES = 4 * 10**8
# What an analysis holds for each row: in all, and for each column of a design.
_A_ROW, _A_COLUMN = 400, 24


def _bytes_of(data: CodedData) -> int:
    columns = sum(
        x.matrix.width if isinstance(x.matrix, SplitMatrix) else len(x.names)
        for x in data.rows.designs
    )
    return len(data.order) * (_A_ROW + _A_COLUMN * columns) * len(data.arms.values) // 2


def require_same_scale(scale: OutcomeScale, keep: Array, like: tuple[OutcomeScale, Array]) -> None:
    """An imputation's outcome must be coded as the others', and on the same rows."""
    known, kept = like
    if not np.array_equal(keep, kept):
        raise InputError(
            "Other rows have a weight of zero than in imputation 1. Leave them all out with subset."
        )
    if scale.labels != known.labels:
        raise InputError(
            f"The levels of {scale.name!r} differ between imputations. Give it the same ordered "
            "categories in each."
        )
    # Where each row has its own limit, the scale's only say how far an imputation's data reach.
    limits = [(x.lower_limit, x.upper_limit) for x in (scale, known)]
    if limits[0] != limits[1] and not isinstance(scale, CensoredScale):
        raise InputError(
            f"The detection limits of {scale.name!r} differ between imputations. State them with "
            "detection_limit."
        )


def _require_same_groups(groups: list[str], first: list[str]) -> None:
    if unshared := sorted(set(groups) ^ set(first)):
        raise EstimationError(
            f"The subgroup {listing(unshared, quote=False)} is either here or in imputation 1, but "
            "not in both. Merge it with another, or impute its column as a category."
        )
    if groups != first:
        raise InputError(
            "The subgroups are in another order than in imputation 1. Give their columns the same "
            "categories in each."
        )


def _require_same_rows(data: CodedData, keep: Array, recorded: Array) -> None:
    if not np.array_equal(data.rows.keep, keep):
        raise EstimationError(
            "The levels that lack an arm hold other rows than in imputation 1, so other rows would "
            "be left out. Merge the small levels, or leave those rows out of all with subset."
        )
    if not np.array_equal(data.rows.recorded, recorded):
        raise InputError(
            "Other outcomes are missing than in imputation 1. Leave the incomplete "
            "original out of the list, or leave the same gaps in each."
        )


def _require_same_arms(arms: Arms, together: Arms) -> None:
    if arms.labels != together.labels and {*arms.labels} == {*together.labels}:
        raise InputError(
            f"The arms of {arms.name!r} are in another order than in other imputations. Give it "
            "the same categories in each."
        )
    if arms.labels != together.labels:
        raise EstimationError(
            f"The arms of {arms.name!r} are {listing(arms.values)}, but together the imputations "
            f"have {listing(together.values)}. Each needs every arm: impute the treatment as a "
            "category, and not as a number."
        )


def _are_equal(first: Column, second: Column) -> bool:
    return first is second or np.array_equal(np.asarray(first.values), np.asarray(second.values))


class ImputedData:
    """``specification`` is on the first imputation. A fit holds one at a time."""

    def __init__(self, spec: Specification, transform: object, imputations: Imputations) -> None:
        self.specification, self._imputations = spec, imputations
        spanning = imputations.learn(lambda source: code_data(self._on(source), transform))
        self.specification = replace(spec, doses=spanning.specification.doses)
        self.scale, self._keep = spanning.outcome.scale, spanning.rows.keep
        self._trained: list[dict[bytes, OutOfFold]] = [{} for _ in range(len(imputations))]
        self.warnings = imputations.warnings
        self._transforms, self._arms = [transform] * len(imputations), spanning.arms
        self._treatments = spanning.as_treated.arms
        self._designs = [design.without_matrix() for design in spanning.rows.designs]
        self._fingerprints: dict[int, Array] = {}
        self._kept: dict[int, FitCache] = {}
        self._plain: dict[int, Analysis] = {}
        self._room = 0

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": {}, "_plain": {}}

    def keep_models(self) -> None:
        """From now on, code and fit as many imputations only once as there is room for."""
        self._room = _KEPT_BYTES

    def for_new_fit(self) -> "ImputedData":
        """A copy that holds each imputation to the values that it is next coded with."""
        other = copy.copy(self)
        other._fingerprints, other._kept, other._plain = {}, {}, {}
        return other

    def _on(self, source: Source) -> Specification:
        spec = self.specification
        scores = spec.scores.in_copy(spec.source, source) if spec.scores else None
        return replace(
            spec, source=source, weights=self._imputations.weights(source), scores=scores
        )

    def _options_on(self, source: Source, options: FitOptions) -> FitOptions:
        first = self.specification.source
        for name, column in options.sampling.columns:
            own = first.counterpart(column, source)
            if not _are_equal(column.take(~column.missing), own.take(~own.missing)):
                raise InputError(
                    f"{name!r} differs from that of imputation 1. Clusters and strata describe the "
                    "sampling, so give each imputation the same."
                )
        by = [(name, first.counterpart(column, source)) for name, column in options.by]
        along = [x._replace(column=first.counterpart(x.column, source)) for x in options.along]
        options = replace(options, by=by, along=along)
        for name, column in options.columns:
            if lacking := int(column.missing[self._keep].sum()):
                rows = counted(lacking, "row")
                raise InputError(f"Values are missing in {name!r} ({rows}). {source.if_missing}")
        return options

    def _require_alike(self, data: CodedData) -> None:
        require_same_scale(data.outcome.scale, data.rows.keep, (self.scale, self._keep))
        _require_same_arms(data.arms, self._arms)
        _require_same_arms(data.as_treated.arms, self._treatments)

    def _cache(self, position: int, source: Source) -> FitCache:
        if position in self._kept:
            return self._kept[position]
        cache = FitCache(
            self._on(source), self._transforms[position], self._designs, self._trained[position]
        )
        if isinstance(self._transforms[position], tuple | list):
            # The caller's functions may not pickle, while a table of their values does.
            self._transforms[position] = cache.data.transform
        terms, sums = fingerprint(cache.data.rows)
        require_same(terms, sums, self._fingerprints.setdefault(position, sums))
        self._require_alike(cache.data)
        if (len(self._kept) + 1) * _bytes_of(cache.data) <= self._room:
            self._kept[position] = cache
        return cache

    def _analyse(self, position: int, source: Source, options: FitOptions) -> Analysis:
        """Most steps after a fit need the same analysis, without errors."""
        is_plain = options.errors.cov_type == "none" and not (options.on_grid or options.profile)
        if is_plain and position in self._plain:
            return self._plain[position]
        cache = self._cache(position, source)
        analysis = analyse(cache, self._options_on(cache.specification.source, options), unheard)
        # Each further group has weights of its own, for which no room was counted.
        if is_plain and position in self._kept and len(analysis.table.groups) == 1:
            self._plain[position] = analysis
        return analysis

    def each(self, options: FitOptions, read: Callable[[Analysis], _Part]) -> Iterator[_Part]:
        """What ``read`` takes from each imputation's analysis, which is then let go."""
        progress, first = options.errors.progress, None

        def analysed(position: int, source: Source) -> _Part:
            nonlocal first, options
            with showing_steps(progress is not False):
                analysis = self._analyse(position, source, options)
                table, rows = analysis.table, analysis.data.rows
                first = first or (table.groups, rows.keep, rows.recorded)
                _require_same_groups(table.groups, first[0])
                _require_same_rows(analysis.data, *first[1:])
                options = options.with_levels_of(analysis.options, table.request)
                return read(analysis)

        return self._imputations.each(analysed, progress)
