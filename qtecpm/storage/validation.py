"""Whether what a file holds could have been saved, so that an edit is noticed when it is opened."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.comparisons import effect_count
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.effects.estimands.measures import MeasureEffect
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.populations import OVERLAP
from qtecpm.effects.request import Request
from qtecpm.effects.scales import SCALES
from qtecpm.inference.arm_errors import RangeErrors
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.ordinal.links import LINKS
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.diagnostics.covariates import Baseline
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.sensitivity.benchmarks import SUMMARIES
from qtecpm.sensitivity.findings import Findings

_Record = TypeVar("_Record")


def is_of(value: Any, kind: Any) -> bool:
    """JSON has lists for tuples, and may write a float as a whole number."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(is_of(value, x) for x in inner)
    if origin is Literal:
        return isinstance(value, str) and value in inner
    if origin is tuple:
        is_as_long = isinstance(value, list) and len(value) == len(inner)
        return is_as_long and all(map(is_of, value, inner))
    if origin in (list, Sequence):
        return isinstance(value, list) and all(is_of(x, inner[0]) for x in value)
    return type(value) in ((int, float) if kind is float else (kind,))


def require(**holds: object) -> None:
    """Each keyword says whether the entry of that name is as it must be."""
    for name, is_right in holds.items():
        if not is_right:
            raise ValueError(f"the entries for {name!r} do not match the rest")


def _nested(value: Any, kind: Any) -> Any:
    """A field with its dicts made into the dataclasses that it is declared to hold."""
    inner: Any = next(filter(is_dataclass, (kind, *get_args(kind))), None)
    if inner is not None and isinstance(value, list):
        return [_nested(x, inner) for x in value]
    return typed(inner, value) if inner is not None and isinstance(value, dict) else value


def typed(kind: type[_Record], tree: dict[str, Any]) -> _Record:
    """A dataclass, if each of its fields has the declared type."""
    hints = get_type_hints(kind, localns={"MeasureEffect": MeasureEffect})
    tree = {name: _nested(value, hints[name]) for name, value in tree.items()}
    require(**{name: is_of(value, hints[name]) for name, value in tree.items()})
    return kind(**tree)


def _is_count(value: Any) -> bool:
    """Whether every whole number in a value is zero or more."""
    if isinstance(value, list):
        return all(map(_is_count, value))
    return not isinstance(value, int) or value >= 0


def check_scale(scale: OutcomeScale) -> None:
    """Its values ascend, and with labels are positions among them."""
    values, labels = scale.values, scale.labels
    require(values=values.ndim == 1 and len(values) and (np.diff(values) > 0).all())
    require(labels=labels is None or 0 <= values[0] <= values[-1] < len(labels))


def check_request(request: Request) -> None:
    """Its choices are known, and its numbers possible."""
    arms, levels = range(request.arm_count), request.quantiles
    on_scale = [x.name for x in (*ESTIMANDS, *request.measures) if x.scale.name == request.scale]
    require(
        arm_count=2 <= request.arm_count <= limits.ARMS * (2 if request.has_dose else 1),
        subgroup_count=0 <= request.subgroup_count <= limits.SUBGROUPS,
        quantiles=levels.ndim == 1 and ((levels > 0) & (levels < 1)).all(),
        thresholds=request.thresholds.ndim == 1,
        method=request.method in request.methods,
        horizons=request.horizons.ndim == 1 and (request.horizons > 0).all(),
        censored_arms=all(arm in arms for arm in request.censored_arms),
        scale=request.scale in SCALES,
        measures=all(0 <= x.facts.lower < x.facts.upper <= 1 for x in request.measures),
        estimands=request.estimands and {*request.estimands} <= {*on_scale},
        target=request.target in (None, OVERLAP) or request.target in arms,
        clip=request.clip is None or 0 < request.clip < 1,
        incomplete_arms=all(arm in arms for arm in request.incomplete_arms),
    )


def check_ranges(ranges: dict[int, RangeErrors], estimates: Estimates) -> None:
    """Each belongs to a range, and has its four quantiles."""
    rows = {x.rows.start for x in estimates.comparisons if x.estimand.range_levels}
    shapes = {tuple(x.shape for x in vars(errors).values()) for errors in ranges.values()}
    require(ranges=ranges.keys() <= rows and shapes <= {((4,), (4,), (4, 4), (2,))})


def check_facts(facts: AnalysisFacts, request: Request) -> None:
    """Its choices are known, and it counts the request's arms and subgroups."""
    arms, sizes = 1 if request.has_dose else request.arm_count, facts.subgroup_sizes
    subgroups = request.subgroup_count - sum(len(x.points) for x in facts.along)
    spreads = [*filter(None, [facts.dose]), *(x.spread for x in facts.along)]
    require(**{name: _is_count(value) for name, value in vars(facts).items()})
    require(
        cov_type=facts.cov_type in COV_TYPES,
        outcome_model=facts.outcome_model in OUTCOME_MODELS,
        link=facts.link in LINKS,
        formulas=len(facts.formulas) >= 2,
        arm_sizes=len(facts.arm_sizes) == arms and all(facts.arm_sizes),
        subgroup_sizes=sizes is None or [*map(len, sizes)] == [arms] * subgroups,
        uncrossed=not facts.uncrossed
        or (len(facts.uncrossed), sum(facts.uncrossed)) == (len(facts.by), subgroups),
        missing_outcomes=len(facts.missing_outcomes) in (0, arms),
        covariates=facts.covariates is None or len(facts.covariates) == 3,
        learners=len(facts.learners) == 2,
        imputations=facts.imputations != 1,
        left_out=facts.left_out <= facts.dropped,
        terms=facts.terms is None or len(facts.terms) == len(facts.formulas),
        events=facts.events is None
        or (len(facts.events) == effect_count(request) and {*map(len, facts.events)} <= {0, 4}),
        first_stage=(facts.first_stage is not None) == request.has_instrument
        and all(
            len(x.labels) == len(x.named) == 2
            and len(x.changes) == len(x.errors) == request.subgroup_count + 1
            for x in filter(None, [facts.first_stage])
        ),
        dose=(facts.dose is not None) == request.has_dose,
        along=subgroups >= 0 and all(len(x.edges) == len(x.shares) + 1 for x in spreads),
        balanced=not facts.balanced or len(facts.balanced.names) == len(facts.balanced.sizes),
        arm_order=sorted(facts.arm_order) == [*range(request.arm_count)],
        follow_up=(facts.follow_up is not None) == request.is_censored,
    )
    if follow_up := facts.follow_up:
        curves = request.subgroup_count + 1, arms
        require(
            endings=np.shape(follow_up.endings) == (arms, len(Ending))
            and _is_count(follow_up.endings),
            last_times=np.shape(follow_up.last_times) == curves,
            at_risk=np.shape(follow_up.at_risk) == (*curves, len(follow_up.ticks)),
        )


def check_model(model: Coefficients) -> None:
    """Each of its arrays has an entry for each name."""
    count, pooled = len(model.names), [model.df, model.missing_information]
    require(
        nobs=model.nobs >= 0,
        params=model.params.shape == (count,),
        covariance=model.covariance.shape == (count, count),
        df=all(x is None for x in pooled)
        or all(x is not None and x.shape == (count,) for x in pooled),
        deviations=model.deviations is None or model.deviations.shape[1:] == (count,),
    )


def check_baseline(baseline: Baseline, arms: int) -> None:
    """It has a row for each column or level, in each arm."""
    rows, moments = (
        len(baseline.columns),
        (baseline.means, baseline.deviations, baseline.differences),
    )
    require(
        levels=len(baseline.levels) == len(baseline.kinds) == rows,
        counts=baseline.counts.shape == (rows, arms),
        means=all(x.shape == (2, rows, arms) for x in moments),
        overall=baseline.overall is None or baseline.overall.shape == (rows, 4),
        quartiles=baseline.quartiles is None or baseline.quartiles.shape == (2, rows, arms + 1, 3),
        effective_sizes=baseline.effective_sizes.shape == (arms,),
    )
    if baseline.compliers:
        require(compliers=baseline.compliers.columns == baseline.columns)
        check_baseline(baseline.compliers, 1)


def check_findings(findings: Findings, effects: int) -> None:
    """It has bounds for each effect, at values of Γ that ascend from 1 or more."""
    bounds, benchmarks = findings.bounds, findings.benchmarks
    gammas = bounds.gammas
    require(
        gammas=gammas.ndim == 1 and len(gammas) and gammas[0] >= 1 and (np.diff(gammas) > 0).all(),
        alpha=0 < bounds.alpha < 1,
        bounds=bounds.lower.shape == bounds.upper.shape == (2, len(gammas), effects),
        retreats=bounds.retreats.shape == (effects,) and bounds.retreats.dtype == bool,
        breakdown=findings.breakdown.shape == (2, effects),
        benchmarks=benchmarks.factors.shape == (len(benchmarks.names), len(SUMMARIES)),
    )


def check_diagnostics(diagnostics: Diagnostics, arms: int) -> None:
    """The frames have the columns that summaries and plots read from them."""

    def are_numbers(frame: pd.DataFrame) -> bool:
        return frame.empty or all(dtype.kind in "if" for dtype in frame.dtypes)

    balance, shares, notes = diagnostics.balance, diagnostics.propensities, diagnostics.notes
    require(
        balance={*balance} >= {"contrast", "before", "after"}
        and is_of(balance["contrast"].tolist(), list[str])
        and are_numbers(balance[["before", "after"]]),
        propensities=[*shares][:2] == ["from", "to"]
        and shares.shape[1] == 2 + arms
        and len(shares)
        and are_numbers(shares),
        notes=[*notes] == ["note"] and is_of(notes["note"].tolist(), list[str]),
    )
    for name, frame in vars(diagnostics).items():
        is_labelled = name in ("propensities", "notes") or is_of(frame.index.tolist(), list[str])
        require(**{name: is_labelled})
