"""Sites that lack an arm, as all those with one row do.

A *site* is a level of a covariate that has many. With few levels, one that lacks an arm is a fault
of the study, and ``checks/working_models.py`` refuses it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qtecpm.analysis.cache import FitCache
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.requests import make_request
from qtecpm.data.groups import code_subgroups
from qtecpm.effects.populations import rows_in_target
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.formula.design.matrix import Design
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.sparse_basis import find_basis
from qtecpm.phrases import counted, listing, short

_MANY_LEVELS = 10
# Leaving out more of the target than this would answer another question than the one asked.
_MOST_LEFT_OUT = 0.5
_MOST_NAMED = 50


@dataclass(frozen=True)
class OneArmSites:
    """Their ``names``, as in site=H7, and which of some data's ``rows`` are theirs.

    ``lacking`` counts, for each arm, the sites without it. ``size`` counts their rows.
    """

    names: list[str]
    rows: Array
    lacking: Array
    size: int

    def described(self) -> str:
        """The first sentence of a message."""
        named = listing(self.names, _MOST_NAMED, quote=False)
        levels, rows = counted(len(self.names), "level"), counted(self.size, "row")
        return f"Some arm has no outcome in {levels}, with {rows} in all: {named}."

    def kept(self) -> str:
        """The warning if they stayed, and gave some model infinite coefficients."""
        return (
            f"{self.described()} Some coefficients there are infinite. Unless the target excludes "
            "those rows, the effects rest on the outcome model alone for them, or under IPW count "
            "them in one arm only. Leave them out with subset, or merge the small levels."
        )


def one_arm_sites(data: CodedData, designs: Sequence[Design], counted_rows: Array) -> OneArmSites:
    """Those without a counted row in some arm. The rows are in the data's order."""
    propensity, arms = data.specification.propensity, data.sample.arm_count
    treatment = set(propensity.names_in(propensity.left).values())
    names, rows, lacking = [], np.zeros(len(data.order), dtype=bool), np.zeros(arms, dtype=int)
    factors = (found for design in dict.fromkeys(designs) for found in design.categories())
    for name, values in {name: x for name, used, x in factors if not used & treatment}.items():
        codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
        if len(levels) >= _MANY_LEVELS:
            cells = (codes * arms + data.arm_codes)[counted_rows]
            is_empty = np.bincount(cells, minlength=len(levels) * arms).reshape(-1, arms) == 0
            lacks_arm = is_empty.sum(axis=1) > 0
            names += [f"{name}={short(level)}" for level in levels[lacks_arm].tolist()]
            rows, lacking = rows | lacks_arm[codes], lacking + is_empty.sum(axis=0)
    return OneArmSites(names, rows, lacking, int(data.rows.counts[rows].sum()))


def _without_outcomes(data: CodedData) -> OneArmSites:
    return one_arm_sites(data, [data.propensity_design, *data.outcome_designs], data.rows.recorded)


def _in_target(data: CodedData, request: Request) -> Array:
    """The rows, in the data's order, that the effects may be averaged over."""
    everyone = np.ones(len(data.order), dtype=bool)
    # The propensity gives no overlap to the sites that it knows.
    return rows_in_target(
        request.target,
        data.arm_codes,
        lambda: ~one_arm_sites(data, [data.propensity_design], everyone).rows,
    )


def _cannot_be_predicted(data: CodedData, sites: OneArmSites, options: FitOptions) -> bool:
    """Whether the effects need a prediction in those sites that an outcome model cannot make."""
    request, sample = make_request(data, options, 0)[0], data.sample
    needed = (sites.rows & _in_target(data, request))[data.order]
    for arm in request.modelled_arms if needed.any() else []:
        rows, x = sample.fitted_rows(sample.outcome_designs[sample.position_of(arm)])
        if sample.unpredictable(arm, find_basis(x, sample.weights[rows]), needed)[0].any():
            return True
    return False


def _too_many(data: CodedData, sites: OneArmSites) -> EstimationError:
    arm = int(sites.lacking.argmax())
    return EstimationError(
        f"{sites.described()} The arms cannot be compared there, and over half the rows of the "
        f"target would have to be left out. Most often {data.arms.named(arm)} is lacking. Merge "
        "levels or arms. If whole levels were assigned to an arm, take the term out of the "
        "formulas, and pass its column as cov_kwds={'groups': ...}."
    )


def _lost_subgroups(whole: CodedData, data: CodedData, options: FitOptions) -> str:
    before, after = (
        code_subgroups(x.sorted(options.by), len(x.order)).labels for x in (whole, data)
    )
    lost = [label for label in before if label not in after]
    return f" No row is left of {listing(lost, _MOST_NAMED, quote=False)}." if lost else ""


def without_unpredictable_sites(
    cache: FitCache, options: FitOptions
) -> tuple[CodedData, list[str], OneArmSites]:
    """The complete rows less the sites that must be left out, a warning, and any that stay."""
    data = whole = cache.coded_data(options.columns)
    gone = OneArmSites([], np.zeros(len(data.rows.keep), dtype=bool), np.zeros(1, dtype=int), 0)
    # Leaving out the sites of one covariate can take an arm from those of another.
    while (sites := _without_outcomes(data)).names and _cannot_be_predicted(data, sites, options):
        rows = gone.rows.copy()
        rows[np.flatnonzero(data.rows.keep)[sites.rows]] = True
        gone = OneArmSites(
            gone.names + sites.names, rows, gone.lacking + sites.lacking, gone.size + sites.size
        )
        in_target = _in_target(whole, make_request(whole, options, 0)[0])
        counts = whole.rows.counts * in_target
        if counts[rows[whole.rows.keep]].sum() > _MOST_LEFT_OUT * counts.sum():
            raise _too_many(whole, gone)
        data = cache.coded_data(options.columns, rows)
    if not gone.names:
        return data, [], sites
    warning = (
        f"{gone.described()} The arms cannot be compared there, so those rows were left out, and "
        f"the effects are for the others.{_lost_subgroups(whole, data, options)} To keep them, "
        "merge the small levels."
    )
    return data, [warning], sites
