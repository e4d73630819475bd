"""Coefficients, diagnostics and baseline tables over several imputations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qtecpm.analysis.cross_fitted import LEARNER
from qtecpm.imputation.messages import said_once
from qtecpm.imputation.table import rounded_mean
from qtecpm.inference import rubin
from qtecpm.phrases import listing
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.diagnostics.covariates import Baseline, Kind
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.report.summary.notes import ON_POOLING

_ON_DIAGNOSTICS = (
    "Figures are means over the imputations, but minima and largest values are the most extreme in "
    "any. A model has converged if it did in all."
)
_EXTREMES = {"min": np.min, **dict.fromkeys(["max", "largest_share", "clipped", "raised"], np.max)}


def unshared_names(each: Sequence[Coefficients]) -> list[str]:
    """The coefficients that only some imputations have."""
    names = dict.fromkeys(name for fit in each for name in fit.names)
    shared = set(names).intersection(*(fit.names for fit in each))
    return [name for name in names if name not in shared]


def _with_all_learners(each: Sequence[Coefficients]) -> Sequence[Coefficients]:
    """A learner that an imputation left out has a slope of exactly zero there."""
    lacking = [name for name in unshared_names(each) if name.startswith(f"{LEARNER}(")]
    names = list(dict.fromkeys(name for fit in each for name in fit.names))
    if not lacking or len(lacking) < len(unshared_names(each)):
        return each
    places = [np.eye(len(names))[:, [*map(names.index, fit.names)]] for fit in each]
    return [
        replace(fit, names=names, params=x @ fit.params, covariance=x @ fit.covariance @ x.T)
        for fit, x in zip(each, places, strict=True)
    ]


def pool_coefficients(each: Sequence[Coefficients]) -> Coefficients:
    """Rubin's rules. A likelihood, or a fact that differs between imputations, is left out."""
    each = _with_all_learners(each)
    first, unshared = each[0], unshared_names(each)
    notes = [ON_POOLING, *said_once([fit.notes for fit in each])]
    names = [name for name in first.names if name not in unshared]
    if unshared:
        # Without one level's column, the others may be measured against another level.
        names = []
        notes[0] = (
            f"The coefficients are not pooled, as some imputations say nothing about "
            f"{listing(unshared, quote=False)}. The effects do not need them to be."
        )
    count, nobs = len(names), round(np.mean([fit.nobs for fit in each]))
    estimates = np.array([fit.params[:count] for fit in each])
    pooled = rubin.pool(
        estimates,
        rubin.average(np.array([fit.covariance[:count, :count] for fit in each])),
        max(nobs - count, 1),
    )
    facts = [x for x in first.facts if all(x in fit.facts for fit in each)]
    return replace(
        first,
        names=names,
        params=pooled.estimates,
        covariance=pooled.covariance,
        nobs=nobs,
        llf=np.nan,
        converged=all(fit.converged for fit in each),
        facts=[
            ("Imputations", f"{len(each):,}"),
            *(x for x in facts if not x[0].startswith("LR ")),
        ],
        notes=notes,
        df=pooled.df,
        missing_information=pooled.missing_information,
        deviations=estimates - pooled.estimates,
    )


def _mean_frame(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A figure that is unknown in one imputation has no mean."""
    if not all(
        x.index.equals(frames[0].index) and x.columns.equals(frames[0].columns) for x in frames
    ):
        # A cell of an instrument may be empty in some.
        return pd.concat(frames).groupby(level=0, sort=False).mean()
    pooled = sum(frames[1:], frames[0]) / len(frames)
    for name in _EXTREMES.keys() & set(pooled.columns):
        pooled[name] = _EXTREMES[name]([frame[name] for frame in frames], axis=0)
    if "rows" in pooled:
        pooled["rows"] = rounded_mean([frame["rows"] for frame in frames])
    return pooled


def _mean_balance(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A level that an imputation lacks is balanced there."""
    stacked = pd.concat(frames).set_index("contrast", append=True).astype(float)
    by_row = stacked.groupby(level=[0, 1], sort=False)
    means = (by_row.sum() / len(frames)).where(by_row.count().eq(by_row.size(), axis=0))
    return means.reset_index("contrast") if len(means) else frames[0]


def pool_diagnostics(each: Sequence[Diagnostics]) -> Diagnostics:
    """One set of frames, laid out as for one data set."""
    statuses = pd.concat([x.convergence for x in each])
    worst = statuses.sort_values("converged", kind="stable")
    notes = dict.fromkeys([*(note for x in each for note in x.notes["note"]), _ON_DIAGNOSTICS])
    return Diagnostics(
        overlap=_mean_frame([x.overlap for x in each]),
        balance=_mean_balance([x.balance for x in each]),
        convergence=worst[~worst.index.duplicated()].loc[statuses.index.unique()],
        curves=_mean_frame([x.curves for x in each]),
        calibration=_mean_frame([x.calibration for x in each]),
        links=_mean_frame([x.links for x in each]),
        propensities=_mean_frame([x.propensities for x in each]),
        learners=_mean_frame([x.learners for x in each]),
        notes=pd.DataFrame({"note": list(notes)}, dtype=object),
        subgroup_overlap=_mean_frame([x.subgroup_overlap for x in each]),
        subgroup_balance=_mean_balance([x.subgroup_balance for x in each]),
        falls=_mean_frame([x.falls for x in each]),
        weights=_mean_frame([x.weights for x in each]),
        censoring=_mean_frame([x.censoring for x in each]),
    )


def _keys(baseline: Baseline) -> list[tuple[str, str, bool]]:
    """What each row is about. A flag in one imputation may be a number in another."""
    rows = zip(baseline.columns, baseline.levels, baseline.kinds, strict=True)
    return [
        (name, "" if kind == "flag" else level, kind == "missing") for name, level, kind in rows
    ]


def pool_baselines(each: Sequence[Baseline]) -> Baseline:
    """Means over the imputations. A level that one lacks is that of none of its rows."""
    described: dict[tuple[str, str, bool], tuple[str, Kind]] = {}
    for baseline in sorted(each, key=lambda x: -len(x.columns)):
        for key, level, kind in zip(_keys(baseline), baseline.levels, baseline.kinds, strict=True):
            if key not in described or kind == "number":
                described[key] = level, kind
    columns = [name for baseline in each for name in baseline.columns]
    keys = sorted(described, key=lambda key: columns.index(key[0]))
    arm_count = len(each[0].effective_sizes)
    counts, moments = np.zeros((len(keys), arm_count)), np.zeros((3, 2, len(keys), arm_count))
    overall, quartiles = np.zeros((len(keys), 4)), np.zeros((2, len(keys), arm_count + 1, 3))
    for baseline in each:
        rows = [keys.index(key) for key in _keys(baseline)]
        counts[rows] += baseline.counts
        moments[:, :, rows] += [baseline.means, baseline.deviations, baseline.differences]
        if baseline.overall is not None:
            overall[rows] += baseline.overall / len(each)
        if baseline.quartiles is not None:
            quartiles[:, rows] += baseline.quartiles / len(each)
    means, deviations, differences = moments / len(each)
    return Baseline(
        columns=[name for name, *_ in keys],
        levels=[described[key][0] for key in keys],
        kinds=[described[key][1] for key in keys],
        counts=np.round(counts / len(each)).astype(int),
        means=means,
        deviations=deviations,
        differences=differences,
        effective_sizes=np.mean([x.effective_sizes for x in each], axis=0),
        overall=None if each[0].overall is None else overall,
        quartiles=None if each[0].quartiles is None else quartiles,
        compliers=each[0].compliers and pool_baselines([x.compliers for x in each if x.compliers]),
    )
