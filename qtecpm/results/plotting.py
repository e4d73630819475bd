"""Which plot a result draws, and from which table."""

from typing import TYPE_CHECKING, Literal, get_args

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import as_list, choice
from qtecpm.effects.estimands import PROBABILITY_EFFECT, QUANTILE_EFFECT, by_scale
from qtecpm.errors import EstimationError, InputError, older_file, warn
from qtecpm.report.journal.intervals import TableOptions
from qtecpm.report.names import Names
from qtecpm.report.plots.bars import plot_bars
from qtecpm.report.plots.diagnostics import plot_balance, plot_dose_overlap, plot_overlap
from qtecpm.report.plots.distributions import Bands, plot_distributions
from qtecpm.report.plots.effects import plot_effects
from qtecpm.report.plots.forest import Drawn, plot_forest
from qtecpm.report.plots.profiles import Profile, plot_along, plot_dose
from qtecpm.report.plots.survival import plot_survival
from qtecpm.results.effect_tests import interactions
from qtecpm.results.post_estimation import PostEstimation
from qtecpm.results.selection import read_contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal[
    "qte",
    "pte",
    "forest",
    "cdf",
    "quantile",
    "survival",
    "bars",
    "dose",
    "along",
    "overlap",
    "balance",
]
DEFAULT_ALPHA = 0.05
_DEFAULT_BAND = DEFAULT_ALPHA, False


def _bands(
    table: EffectTable, post_estimation: PostEstimation, band: tuple[float, bool]
) -> Bands | None:
    """Those of the arms' own curves. Unless asked for, they are left out where none exist."""
    if band != _DEFAULT_BAND:
        table.require_errors("A band")
    if table.facts.cov_type == "none":
        return None
    try:
        grid = post_estimation.grid(by_scale(PROBABILITY_EFFECT)[table.request.scale])
        if not grid.inference.has_arm_intervals():
            raise older_file("the bands of each arm's own curve")
    except InputError:
        if band != _DEFAULT_BAND:
            raise
        return None
    except EstimationError as error:
        warn(f"The curves are drawn without bands. {error}")
        return None
    return Bands(grid, *band)


def _modifiers(table: EffectTable, groups: list[int]) -> list[Partition]:
    """Those whose values are the ``groups``, or without any all."""
    if not (fitted := [x for x in table.partitions if x.modifier]):
        raise InputError("plot('along') needs a continuous modifier. Fit again with along.")
    chosen = [x for x in fitted if not groups or {*x.groups} <= {*groups}]
    if groups and sum(len(x.groups) for x in chosen) != len({*groups}):
        raise InputError(
            f"For plot('along'), groups names whole modifiers, as in {fitted[0].columns[0]!r}."
        )
    return chosen


def draw(
    post_estimation: PostEstimation,
    kind: str,
    ax: object,
    *,
    options: TableOptions,
    groups: list[int],
    contrast: object,
    effects: object,
    names: Names,
    interaction: bool | None,
) -> "Figure":
    """The arguments are those of ``QTEResults.plot``."""
    choice("kind", kind, get_args(PlotKind))
    table, band = post_estimation.table, (options.alpha, options.simultaneous)
    everyone, treated = list(range(len(table.groups))), read_contrast(table, contrast)
    arms = [0, *treated]
    known = dict.fromkeys(name for x in table.estimates.comparisons for name in table.names(x))
    has_effects = kind in ("forest", "dose", "along")
    chosen = [choice("effects", name, known) for name in as_list(effects) if has_effects]
    if kind == "forest":
        lines = Drawn(groups or everyone, treated, chosen, interactions(table, interaction))
        return plot_forest(ax, table, names, lines, options)
    for_forest = {"interaction": interaction, "digits": options.digits}
    for name, given in {
        "effects": None if has_effects else effects,
        **for_forest,
        "units": options.units or None,
        "percent": options.percent or None,
    }.items():
        if given is not None:
            raise InputError(f"{name} applies to plot('forest'), not plot({kind!r}). Leave it out.")
    if kind == "dose":
        if not table.facts.dose:
            raise InputError("plot('dose') needs a continuous dose. Pass doses to qte().")
        profile = Profile(post_estimation.profile("dose"), names, chosen, *band)
        return plot_dose(ax, profile, groups or [0], [float(table.arms.values[x]) for x in arms])
    if kind == "along":
        modifiers = _modifiers(table, groups)
        profile = Profile(post_estimation.profile("along"), names, chosen, *band)
        return plot_along(ax, profile, modifiers, treated)
    if kind in ("qte", "pte"):
        estimand = by_scale(QUANTILE_EFFECT if kind == "qte" else PROBABILITY_EFFECT).get(
            table.request.scale
        )
        if estimand is None:
            raise InputError(
                f"plot({kind!r}) has nothing to draw on scale={table.request.scale!r}. "
                "Use plot('pte') or plot('forest')."
            )
        is_fitted = table.comparisons(estimand)
        drawn = table if is_fitted else post_estimation.grid_with_warnings(estimand)
        return plot_effects(
            ax, names.applied_to(drawn), estimand, groups or everyone, treated, *band
        )
    if kind == "survival":
        if not table.request.is_censored:
            raise InputError(
                "plot('survival') needs Surv(time, event) as the outcome. Use plot('cdf')."
            )
        bands = _bands(table, post_estimation, band)
        return plot_survival(ax, names.applied_to(table), groups or [0], arms, bands)
    if kind in ("cdf", "quantile"):
        bands = _bands(table, post_estimation, band)
        return plot_distributions(
            ax, names.applied_to(table), groups or [0], arms, bands, kind != "cdf"
        )
    if kind == "bars":
        if band != _DEFAULT_BAND:
            raise InputError("plot('bars') has no bands. Leave out alpha and simultaneous.")
        return plot_bars(ax, names.applied_to(table), groups or [0], [*treated, 0])
    if band != _DEFAULT_BAND or groups:
        raise InputError(f"plot({kind!r}) has no bands or groups. Leave those arguments out.")
    if kind == "overlap":
        named, with_dropout = names.applied_to(table).assigned, bool(table.request.incomplete_arms)
        if table.facts.dose:
            return plot_dose_overlap(ax, named, arms, post_estimation.diagnostics)
        return plot_overlap(ax, named, arms, with_dropout, post_estimation.diagnostics)
    columns = [*dict.fromkeys(name for own in table.facts.covariates or [] for name in own)]
    contrasts = [table.arms.name] if table.facts.dose else [*map(table.assigned.contrast, treated)]
    return plot_balance(ax, post_estimation.diagnostics, names, columns, contrasts)
