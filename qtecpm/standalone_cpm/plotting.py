"""Which plot a fitted CPM draws, and of what."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, get_args

import numpy as np
import pandas as pd

from qtecpm.analysis.unchanged import design_as_fitted
from qtecpm.arguments import as_list, choice
from qtecpm.data.columns import levels_of
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.numerics.student import critical_value
from qtecpm.phrases import listing, ordinal, short
from qtecpm.standalone_cpm.fitted import FittedCPM, Predictions
from qtecpm.standalone_cpm.hazards import hazard_ratios_by_period
from qtecpm.standalone_cpm.parallel import effects_by_cut
from qtecpm.standalone_cpm.plots import (
    Axis,
    plot_effect,
    plot_hazard_ratios,
    plot_parallel,
    plot_residuals,
)
from qtecpm.standalone_cpm.tables import held_in_words, typical_differences
from qtecpm.standalone_cpm.variables import Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CPMPlotKind = Literal["effect", "residuals", "parallel"]
_MOST_CURVES, _MOST_PANELS = 12, 12


class _Results(Protocol):
    """What the plots need of ``CPMResults``."""

    _fitted: FittedCPM

    @property
    def _has_mean(self) -> bool: ...

    @property
    def resid(self) -> pd.Series: ...

    @property
    def fraction_missing_information(self) -> pd.Series | None: ...

    def _predictions(self, exog: object, which: str, at: object, alpha: float) -> Predictions: ...


class EffectOptions(NamedTuple):
    """The arguments of ``CPMResults.plot`` that only "effect" takes."""

    by: str | None
    which: str | None
    at: object
    held: Mapping[str, Any] | None


def _variable(fitted: FittedCPM, argument: str, name: object) -> Variable:
    if not fitted.variables:
        raise InputError("This plot needs covariates, but the model has none. Add some.")
    return fitted.variables[choice(argument, name, fitted.variables)]


def _y_label(which: str, at: list[Any], outcome: str) -> str:
    if which == "quantile":
        return f"{'Median' if at == [0.5] else f'{ordinal(100 * at[0])} percentile'} of {outcome}"
    if which in ("cdf", "exceedance"):
        return f"P({outcome} {'≤' if which == 'cdf' else '>'} {short(at[0])})"
    return f"Mean of {outcome}" if which == "mean" else "Linear predictor"


def _effect(
    results: _Results, name: str | None, options: EffectOptions, alpha: float, ax: object
) -> "Figure":
    fitted, held = results._fitted, {} if options.held is None else options.held
    variable = _variable(
        fitted, "variable", next(iter(fitted.variables), "") if name is None else name
    )
    by = None if options.by is None else _variable(fitted, "by", options.by)
    if not isinstance(held, Mapping) or any(map(np.ndim, held.values())):
        raise InputError(
            f"held must be a dict of single values, such as {{'age': 50}}, not {held!r}."
        )
    if len(as_list(options.at)) > 1:
        raise InputError("at must be one level or value here. Draw the others on the same ax.")
    named = [
        variable.name,
        *([by.name] if by else []),
        *(choice("held", x, fitted.variables) for x in held),
    ]
    if len(set(named)) < len(named):
        raise InputError(f"variable, by and held name {listing(named)}. Give each variable once.")
    groups = by.for_curves() if by else [None]
    if len(groups) > _MOST_CURVES:
        raise InputError(
            f"by={options.by!r} has {len(groups):,} levels, and the limit is {_MOST_CURVES}. "
            "Choose one with held."
        )

    which, values = (
        options.which or ("mean" if results._has_mean else "quantile"),
        variable.along_axis(),
    )
    rows = {
        variable.name: values * len(groups),
        **{k: [v] * len(values) * len(groups) for k, v in held.items()},
    }
    if by:
        rows[by.name] = [group for group in groups for _ in values]
    frame, typical = fitted.variables.settings(rows, "held")
    x, is_known, _ = design_as_fitted(fitted.design, frame)
    is_known[is_known] = ~fitted.fit.basis.violations(x)[0]
    found = results._predictions(
        frame[is_known] if is_known.any() else frame, which, options.at, alpha
    )
    table = np.full((3, len(frame)), np.nan)
    table[:, is_known] = found.table[[0, 2, 3], :, 0]
    by_group = table.reshape(3, len(groups), -1).swapaxes(0, 1)
    curves = {f"{options.by}={short(group)}": x for group, x in zip(groups, by_group, strict=True)}

    titles = [
        _y_label(which, found.at, fitted.scale.name),
        f"{100 * (1 - alpha):g}% pointwise intervals",
    ]
    if others := held_in_words({**held, **typical}):
        titles.append(f"At {others}")
    if not is_known.all():
        titles.append("Left out: settings that the fitted rows do not determine")
    if which == "quantile" and (found.scale.side(found.table[0]) != 0).any():
        titles.append("Where it is beyond a limit, the quantile is unknown")
        by_group[:, 0][found.scale.side(by_group[:, 0]) != 0] = np.nan
    axis = Axis(variable.name, values, variable.has_few_values)
    return plot_effect(ax, axis, curves, titles, found.scale if which == "quantile" else None)


def _residuals(results: _Results, name: str | None, critical: float, ax: object) -> "Figure":
    fitted = results._fitted
    residuals = results.resid.to_numpy()
    weights = fitted.in_data_order(fitted.fit.solution.likelihood.weights).to_numpy()
    if name is None:
        x = fitted.design.matrix[fitted.rows] @ fitted.fit.slopes
        return plot_residuals(
            ax, Axis("Linear predictor", [], False), x, residuals, weights, fitted.counts, critical
        )
    variable = _variable(fitted, "variable", name)
    are_few, known = variable.has_few_values, variable.known
    axis = Axis(name, variable.levels if are_few else [], are_few)
    x = levels_of(variable.column)[0] if axis.are_few else variable.column.values
    return plot_residuals(ax, axis, x, residuals[known], weights[known], variable.counts, critical)


def _parallel(fitted: FittedCPM, name: str | None, critical: float, ax: object) -> "Figure":
    _variable(fitted, "variable", next(iter(fitted.variables), "") if name is None else name)
    settings, differences = typical_differences(fitted)
    chosen = (settings["variable"] == name).to_numpy() | (name is None)
    if not 0 < chosen.sum() <= _MOST_PANELS:
        raise InputError(
            f"plot('parallel') would have {chosen.sum():,} panels, and draws from 1 to "
            f"{_MOST_PANELS}. Name one variable that varies, with fewer levels."
        )
    labels = settings.index[chosen].tolist()
    if isinstance(fitted.design, Design) and fitted.design.formula.event:
        by_period = hazard_ratios_by_period(fitted, differences[chosen], critical)
        steps = settings.loc[chosen, ["variable", "low", "high"]].to_numpy()
        labels = [
            f"{label} from {low:.3g} to {high:.3g}"
            if label == name and isinstance(low, Real)
            else label
            for label, (name, low, high) in zip(labels, steps, strict=True)
        ]
        return plot_hazard_ratios(ax, fitted.scale.name, labels, by_period)
    by_cut = effects_by_cut(fitted, differences[chosen], critical)
    common = differences[chosen] @ fitted.fit.slopes
    return plot_parallel(ax, fitted.scale, labels, common, by_cut)


def draw(
    results: _Results,
    kind: str,
    name: str | None,
    options: EffectOptions,
    alpha: float,
    ax: object,
) -> "Figure":
    """The arguments are those of ``CPMResults.plot``."""
    if choice("kind", kind, get_args(CPMPlotKind)) == "effect":
        return _effect(results, name, options, alpha, ax)
    if unused := [key for key, value in options._asdict().items() if value is not None]:
        raise InputError(
            f"{listing(unused)} applies to plot('effect'), not plot({kind!r}). Leave it out."
        )
    if results.fraction_missing_information is not None:
        raise InputError(
            f"plot({kind!r}) is of one data set. Fit each imputation alone, and draw it."
        )
    critical = float(critical_value(alpha))
    if kind == "residuals":
        return _residuals(results, name, critical, ax)
    return _parallel(results._fitted, name, critical, ax)
