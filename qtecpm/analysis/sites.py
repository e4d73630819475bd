"""Sites that lack an arm, as all those with one row do.

A *site* is a level of a covariate that has many. With few levels, one that lacks an arm is a fault
of the study, and ``model_checks`` refuses it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtecpm.analysis.cache import FitCache
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.requests import make_request
from qtecpm.data.columns import levels_of
from qtecpm.effects.weights import OVERLAP
from qtecpm.formula.design import Design
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.numerics.sparse_basis import find_basis
from qtecpm.phrases import counted, listing, short

_MANY_LEVELS = 10
# Leaving out more of the rows than this would answer another question than the one asked.
_MOST_LEFT_OUT = 0.5
_MOST_NAMED = 50


@dataclass(frozen=True)
class OneArmSites:
    """Their ``names``, as in site=H7, and which of some data's ``rows`` are theirs."""

    names: list[str]
    rows: Array

    def _described(self) -> str:
        named = listing(self.names, _MOST_NAMED, quote=False)
        levels, rows = counted(len(self.names), "level"), counted(int(self.rows.sum()), "row")
        return f"Some arm has no outcome in {levels}, with {rows} in all: {named}."

    def left_out(self) -> str:
        """The warning if they were."""
        return (
            f"{self._described()} The arms cannot be compared there, so those rows were left out, "
            "and the effects are for the others. To keep them, merge the small levels."
        )

    def kept(self) -> str:
        """The warning if they stayed, and gave some model infinite coefficients."""
        return (
            f"{self._described()} Coefficients there are infinite. Unless the target excludes "
            "those rows, the effects rest on the outcome model alone for them, or under IPW count "
            "them in one arm only. Leave them out with subset, or merge the small levels."
        )


def one_arm_sites(data: CodedData, designs: Sequence[Design] = ()) -> OneArmSites:
    """Among the covariates of some ``designs``, or of all. The rows are in the data's order."""
    names, rows, arms = [], np.zeros(len(data.order), dtype=bool), data.sample.arm_count
    covariates = data.covariates(designs or [data.propensity_design, *data.outcome_designs])
    for name, (column, has_categories) in covariates.items():
        if not has_categories or column.values.ndim > 1:
            continue
        known = ~column.missing
        codes, levels = levels_of(column.take(known))
        if len(levels) < _MANY_LEVELS:
            continue
        cells = (codes * arms + data.arm_codes[known])[data.rows.recorded[known]]
        lacks_arm = (
            np.bincount(cells, minlength=len(levels) * arms).reshape(-1, arms).min(axis=1) == 0
        )
        names += [f"{name}={short(levels[i])}" for i in np.flatnonzero(lacks_arm)]
        rows[known] |= lacks_arm[codes]
    return OneArmSites(names, rows)


def _cannot_be_predicted(data: CodedData, sites: OneArmSites, options: FitOptions) -> bool:
    """Whether the effects need a prediction in those sites that an outcome model cannot make."""
    request, sample = make_request(data, options, 0)[0], data.sample
    needed = sites.rows[data.order]
    if sites.rows.mean() > _MOST_LEFT_OUT:
        return False
    if request.target == OVERLAP:
        # There the propensity gives no weight to the sites that it knows.
        needed &= ~one_arm_sites(data, [data.propensity_design]).rows[data.order]
    elif request.target is not None:
        needed &= sample.arms == request.target
    for arm in request.modelled_arms if needed.any() else []:
        design = sample.outcome_designs[0 if data.specification.pooled else arm]
        if data.has_constant_model(arm):
            continue
        rows, x = sample.fitted_rows(design)
        basis = find_basis(x, sample.weights[rows])
        if basis.violations(take_rows(design.as_if[arm], needed))[0].any():
            return True
    return False


def without_unpredictable_sites(
    cache: FitCache, options: FitOptions
) -> tuple[CodedData, OneArmSites, OneArmSites]:
    """The complete rows less the sites that must be left out, those sites, and any that stay."""
    data = whole = cache.coded_data(options.columns)
    names: list[str] = []
    left_out = np.zeros(len(data.rows.keep), dtype=bool)
    # Leaving out the sites of one covariate can take an arm from those of another.
    while (sites := one_arm_sites(data)).names and _cannot_be_predicted(data, sites, options):
        left_out[np.flatnonzero(data.rows.keep)[sites.rows]] = True
        if left_out.sum() > _MOST_LEFT_OUT * len(whole.order):
            return whole, OneArmSites([], np.zeros_like(left_out)), one_arm_sites(whole)
        data, names = cache.coded_data(options.columns, left_out), names + sites.names
    return data, OneArmSites(names, left_out), sites
