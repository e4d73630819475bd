"""Several results in one table."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Literal, get_args

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import Label
from qtecpm.arguments import choice, flag, fraction, no_unknown, strict, text
from qtecpm.errors import InputError
from qtecpm.phrases import in_prose, listing
from qtecpm.report.formats.renderable import JournalTable
from qtecpm.report.journal.economics import economics_document
from qtecpm.report.journal.effects import Blocks, lay_out
from qtecpm.report.journal.intervals import TableOptions
from qtecpm.report.journal.side_by_side import side_by_side, stacked
from qtecpm.report.names import shared_names
from qtecpm.results.effect_tests import interactions
from qtecpm.results.plotting import DEFAULT_ALPHA
from qtecpm.results.qte import QTEResults

TableStyle = Literal["journal", "economics"]


def _read_results(results: object) -> dict[str, QTEResults]:
    if not isinstance(results, Mapping) or not results:
        raise InputError(
            "results must be a dict that names each result, such as {'Crude': r0, 'Adjusted': r1}."
        )
    for name, result in results.items():
        if not isinstance(result, QTEResults):
            raise InputError(
                f"results[{name!r}] is a {type(result).__name__}, and not the result of "
                "qte(...).fit(). For regression coefficients, use statsmodels' summary_col."
            )
    named = {str(name): result for name, result in results.items()}
    if len(named) < len(results):
        raise InputError("Two keys of results read alike. Give each its own name.")
    tables = [x._table for x in named.values()]
    # On one outcome, the effect of an instrument may stand beside that on its compliers.
    has_one_outcome = len({x.outcome_in_words for x in tables}) == 1
    treatments = {
        x.assigned.name: x.arms for x in tables if x.facts.first_stage and has_one_outcome
    }
    (first, arms), *others = (
        (name, treatments.get(x.arms.name, x.arms) if len(x.arms.values) == 2 else x.arms)
        for name, x in zip(named, tables, strict=True)
    )
    for name, own in others:
        if (own.name, own.labels) != (arms.name, arms.labels):
            first_pairs, pairs = (
                f"{in_prose(x.labels[1:])} with the control {x.named(0)}" for x in (arms, own)
            )
            raise InputError(
                f"{first!r} compares {first_pairs}, but {name!r} compares {pairs}, so they cannot "
                "share a table. Fit them with the same treatment, arms and control."
            )
    return named


def _options_of(
    results: dict[str, QTEResults], options: TableOptions, units: object
) -> dict[str, TableOptions]:
    """Each result takes its own part of ``units`` and ``digits``."""
    by_name = (
        {str(k): v for k, v in units.items()}
        if isinstance(units, Mapping)
        else dict.fromkeys(results, units)
    )
    no_unknown("units", by_name, results)
    estimands = {name: [x.name for x in own._table.estimands] for name, own in results.items()}
    if isinstance(digits := options.digits, Mapping):
        no_unknown("digits", digits, dict.fromkeys(x for own in estimands.values() for x in own))
    found = {}
    for name, result in results.items():
        result._interval_options(options.alpha, options.simultaneous)
        own = (
            {k: v for k, v in digits.items() if k in estimands[name]}
            if isinstance(digits, Mapping)
            else digits
        )
        found[name] = replace(options, digits=own, units=text("units", by_name.get(name)) or "")
    return found


def _blocks(tables: list[EffectTable], has_interactions: bool) -> Blocks:
    """A group's sizes head its rows only if all the results that have it agree on them."""
    sizes = {
        (group, str(size))
        for x in tables
        for group, size in zip_longest(
            x.groups, [x.facts.arm_sizes, *(x.facts.subgroup_sizes or [])]
        )
    }
    return Blocks(
        with_sizes=len(sizes) == len(dict(sizes)),
        with_groups=any(len(x.groups) > 1 for x in tables),
        with_effects=True,
        by_variable=has_interactions or any(x.facts.uncrossed for x in tables),
    )


@strict
def compare(
    results: Mapping[str, QTEResults],
    style: TableStyle = "journal",
    *,
    alpha: float = DEFAULT_ALPHA,
    simultaneous: bool = False,
    labels: Mapping[Label, str] | None = None,
    units: str | Mapping[str, str] | None = None,
    percent: bool = False,
    digits: int | Mapping[str, int] | None = None,
    title: str | None = None,
    interaction: bool | None = None,
    events: bool = False,
    stars: bool = False,
) -> JournalTable:
    """Put several results in one table: crude and adjusted, several outcomes, or several scales.

    Parameters
    ----------
    results : dict
        Each result under the name to print. All must have the same treatment, arms and control.
    style : {"journal", "economics"}, default "journal"
        "journal" has intervals and p-values, with the results side by side, or for several
        outcomes one under another. "economics" has a column for each, with standard errors in
        brackets, and rows for the method, covariates, clustering and n.
    alpha, simultaneous, percent, digits, title, interaction, events
        As for `QTEResults.table`. The first and the last two are for "journal".
    labels : dict, optional
        As for `QTEResults.table`. A key need only be known to one of the results.
    units : str or dict, optional
        The outcome's, or each result's by its name.
    stars : bool, default False
        For "economics", mark p-values under 0.1, 0.05 and 0.01.

    Returns
    -------
    JournalTable

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> crude = qtecpm.qte("wt82_71 ~ 1", data, propensity="qsmk ~ 1").fit(0.5)
    >>> adjusted = qtecpm.qte("wt82_71 ~ age", data, propensity="qsmk ~ age").fit(0.5)
    >>> table = qtecpm.compare({"Crude": crude, "Adjusted": adjusted}, units="kg")
    >>> latex = table.as_latex(label="tab:effects")
    """
    named, is_journal = (
        _read_results(results),
        choice("style", style, get_args(TableStyle)) == "journal",
    )
    options = TableOptions(
        fraction("alpha", alpha),
        flag("simultaneous", simultaneous),
        "",
        flag("percent", percent),
        digits,
        flag("events", events),
    )
    unused = {"stars": flag("stars", stars)}
    if not is_journal:
        unused = {
            "alpha": alpha != DEFAULT_ALPHA,
            "interaction": bool(interaction),
            "events": events,
        }
        unused["simultaneous"] = simultaneous and not stars
    if given := [name for name in unused if unused[name]]:
        raise InputError(
            f"{listing(given)} has no effect with style={style!r}. Leave it out, or use the other "
            "style."
        )

    tables = [x._table for x in named.values()]
    names, each = shared_names(labels, tables), _options_of(named, options, units)
    shown = [own.applied_to(table) for own, table in zip(names, tables, strict=True)]
    outcomes = dict.fromkeys(x.outcome_in_words for x in shown)
    if (title := text("title", title)) is None:
        treatments = dict.fromkeys(x.arms.name for x in shown)
        title = f"Effect of {in_prose(treatments)} on {in_prose(outcomes)}"
    parts = {
        name: (table, own, each[name])
        for name, table, own in zip(named, tables, names, strict=True)
    }
    if not is_journal:
        return JournalTable(economics_document(title, parts, stars))

    pvalues = [interactions(x, interaction) for x in tables]
    blocks = _blocks(tables, any(x is not None for x in pvalues))
    laid = {name: lay_out(*parts[name], p, blocks) for name, p in zip(parts, pvalues, strict=True)}
    are_stacked = len({x.outcome_in_words for x in tables}) > 1
    return JournalTable(stacked(title, laid) if are_stacked else side_by_side(title, laid, tables))
