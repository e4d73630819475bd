"""Fitting a CPM to one data set, or to each of several imputations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Literal, get_args

import numpy as np

from qtecpm.analysis.checks.convergence import convergence_problems
from qtecpm.analysis.checks.intervals import FEW_CLUSTERS, check_levels_in_clusters
from qtecpm.analysis.checks.long_tails import long_tail_notes
from qtecpm.analysis.combinations import require_compatible
from qtecpm.analysis.options import read_cov_kwds
from qtecpm.arguments import choice
from qtecpm.data.columns import Column
from qtecpm.data.groups import code_clusters
from qtecpm.data.source import Source
from qtecpm.data.suspect_values import column_warnings
from qtecpm.data.uses import Use
from qtecpm.formula.design.matrix import Design
from qtecpm.imputation.analyses import require_same_scale
from qtecpm.imputation.copies import Imputations
from qtecpm.imputation.messages import IDENTICAL, said_once
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.ordinal.fitted import fit_ordinal
from qtecpm.ordinal.links import Link
from qtecpm.standalone_cpm.coding import CPMData, CPMSpecification
from qtecpm.standalone_cpm.fitted import FittedCPM
from qtecpm.standalone_cpm.pooled import PooledCPMResults
from qtecpm.standalone_cpm.results import CPMResults

CPMCovTypeName = Literal["nonrobust", "sandwich", "HC0", "cluster"]


@dataclass(frozen=True)
class CPMOptions:
    """The link, and the arguments of ``CPM.fit``."""

    link: Link
    maxiter: int
    is_robust: bool
    clusters: tuple[str, Column] | None


def read_covariance(
    spec: CPMSpecification, cov_type: str | None, cov_kwds: object
) -> tuple[bool, tuple[str, Column] | None]:
    """Whether the errors are robust, and any clusters."""
    if cov_type is not None:
        choice("cov_type", cov_type, get_args(CPMCovTypeName))
    groups = read_cov_kwds(cov_type or "", cov_kwds, ["groups"]).get("groups")
    needs_robust = groups is not None or spec.weights is not None
    require_compatible(cov_type=cov_type, weights_or_groups=needs_robust)
    clusters = None if groups is None else spec.source.argument(groups, Use.CATEGORY, "groups")
    return needs_robust or cov_type not in (None, "nonrobust"), clusters


def _fit(data: CPMData, options: CPMOptions) -> tuple[CPMResults, list[str]]:
    """The results, and the warnings to give."""
    outcome, design, counts = data.outcome, data.design, data.rows.frequencies
    fit = fit_ordinal(
        options.link,
        take_rows(design.matrix, outcome.order),
        outcome.codes,
        data.rows.fitting_weights[outcome.order],
        maxiter=options.maxiter,
        censored=outcome.censored,
        counts=None if counts is None else counts[outcome.order],
    )
    solution, clusters, facts = fit.solution, None, data.facts
    problems = data.warnings + convergence_problems(
        "the CPM", solution.stop, fit.basis, solution.last_step, design.names
    )
    if options.clusters:
        name, column = options.clusters[0], options.clusters[1].take(data.rows.keep)
        codes = code_clusters(name, column)
        clusters, count = codes[outcome.order], int(codes.max()) + 1
        facts = [("Clusters", f"{count:,} ({name})"), *facts]
        problems += column_warnings(name, column)
        if isinstance(design, Design):
            problems += check_levels_in_clusters(design, codes)
        if count < FEW_CLUSTERS:
            problems.append(
                f"There are only {count} clusters, fewer than {FEW_CLUSTERS}, so intervals may be "
                "too narrow."
            )
    problems = list(dict.fromkeys(problems))
    advice = data.rows.on_many_dropped("To keep them, pass cpm() multiple imputations as a list.")
    is_weighted = data.rows.weights is not None
    fitted = FittedCPM(
        fit,
        outcome.scale,
        design,
        slice(None),
        outcome.order,
        data.index,
        is_weighted,
        options.is_robust,
        clusters,
    )
    terms = design.terms if isinstance(design, Design) else design.names
    advice += long_tail_notes(
        "the CPM", fit, lambda: take_rows(design.matrix, outcome.order), terms
    )
    notes = [*outcome.notes, *data.rows.notes, *advice, *problems]
    return CPMResults(fitted, facts, notes), problems


class OneDataSet:
    """It is coded at once, and again for a fit whose clusters are missing in some rows."""

    def __init__(self, spec: CPMSpecification) -> None:
        self.specification, self._data = spec, spec.code()
        self.names = self._data.design.names

    def fit(self, options: CPMOptions) -> tuple[CPMResults, list[str]]:
        """The results, and the warnings to give."""
        if options.clusters and options.clusters[1].missing[self._data.rows.keep].any():
            return _fit(self.specification.code([options.clusters]), options)
        return _fit(self._data, options)


class ImputedDataSets:
    """Each imputation is coded afresh when it is needed, with one set of knots and levels."""

    def __init__(self, spec: CPMSpecification, imputations: Imputations) -> None:
        self.specification, self._imputations = spec, imputations
        spanning = imputations.learn(self._code)
        self.names, self._like = spanning.design.names, (spanning.outcome.scale, spanning.rows.keep)
        self._designs = [design.without_matrix() for design in spanning.rows.designs]

    def _code(
        self, source: Source, others: Sequence[tuple[str, Column]] = (), like: Sequence[Design] = ()
    ) -> CPMData:
        weights = self._imputations.weights(source)
        return replace(self.specification, source=source, weights=weights).code(others, like)

    def _fit_each(self, options: CPMOptions) -> Iterator[tuple[CPMResults, list[str]]]:
        def fit_one(position: int, source: Source) -> tuple[CPMResults, list[str]]:
            first, clusters = self.specification.source, options.clusters
            clusters = clusters and (clusters[0], first.counterpart(clusters[1], source))
            data = self._code(source, [clusters] if clusters else [], self._designs)
            require_same_scale(data.outcome.scale, data.rows.keep, self._like)
            return _fit(data, replace(options, clusters=clusters))

        return self._imputations.each(fit_one)

    def _refit(self, options: CPMOptions) -> Iterator[CPMResults]:
        return map(itemgetter(0), self._fit_each(options))

    def fit(self, options: CPMOptions) -> tuple[CPMResults, list[str]]:
        """The pooled results, and the warnings to give."""
        each, problems, first = [], [], None
        for results, own in self._fit_each(options):
            each.append(results._coefficients)
            problems.append(own)
            first = first or results
            del results
        assert first is not None
        are_identical = all(
            np.array_equal(x.params, first.params) and x.llf == first.llf for x in each
        )
        overall = [IDENTICAL] if are_identical else self._imputations.warnings
        pooled = PooledCPMResults(each, overall, first, partial(self._refit, options))
        return pooled, [*overall, *said_once(problems)]
