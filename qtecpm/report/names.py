"""The labels that a user gives for columns, their levels, and a table's rows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.arguments import suggestion
from qtecpm.data.groups import LabelledArms
from qtecpm.effects.comparisons import Comparison
from qtecpm.errors import InputError
from qtecpm.phrases import listing, short


def _pieces(group: str, by: list[str]) -> list[str]:
    """A subgroup's label, such as "sex=0, race=1", cut before each further column."""
    starts = "|".join(re.escape(f"{name}=") for name in by[1:])
    return re.split(f", (?={starts})", group) if starts else [group]


def _in_words(
    table: EffectTable, comparison: Comparison, outcome: str, units: str, by_value: bool = True
) -> list[str]:
    """Unless ``by_value``, a binary outcome's risk is named by its threshold, as any other is."""
    if table.request.is_censored:
        in_words, after = comparison.estimand.in_survival_words, f" {units}".rstrip()
        return [in_words(x, after, table.request) for x in comparison.levels.tolist()]
    sign = ">" if table.request.exceedance else "≤"
    events = [f"{outcome} {sign} {short(x)} {units}".rstrip() for x in table.levels(comparison)]
    if comparison.estimand.has_thresholds and by_value:
        own = replace(table, scale=replace(table.scale, name=outcome))
        events = [
            own.binary_event(x) or event
            for x, event in zip(table.levels(comparison), events, strict=True)
        ]
    return [*map(comparison.estimand.in_words, comparison.levels.tolist(), events)]


class Names:
    """One dict serves all tables and plots, so a key need only be known to the result."""

    def __init__(self, labels: object, table: EffectTable) -> None:
        if not isinstance(labels, Mapping | None):
            raise InputError(f"labels must be a dict such as {{'a=1': 'Drug'}}, not {labels!r}.")
        facts, arms = table.facts, table.arms
        covariates = [name for names in facts.covariates or () for name in names]
        used = {*covariates, *facts.by, arms.name}
        covariates += [x for x in facts.columns if x not in used]
        self._table, self._with_levels = table, [arms.name, *facts.by, *covariates]
        known = [table.scale.name, *self._with_levels, *map(arms.named, range(len(arms.values)))]
        known += [facts.weights, facts.cluster_name, facts.strata_name, *table.groups]
        known += [facts.follow_up.event] if facts.follow_up else []
        known += [piece for group in table.groups for piece in _pieces(group, facts.by)]
        for comparison in table.estimates.comparisons:
            known += [*table.names(comparison), *_in_words(table, comparison, table.scale.name, "")]
            known += _in_words(table, comparison, table.scale.name, "", by_value=False)
        self._given = {
            self._key(key, known, covariates): str(label) for key, label in (labels or {}).items()
        }

    def _key(self, key: object, known: list[str], covariates: list[str]) -> str:
        """The key as a known name. A bare value is an arm's."""
        arms, is_level = self._table.arms, tuple(f"{name}=" for name in covariates)
        if isinstance(key, str) and key and (key in known or key.startswith(is_level)):
            return key
        try:
            return arms.named(arms.find(key, "labels"))
        except InputError:
            raise InputError(
                f"labels has {key!r}, which this result does not have.{suggestion(key, known)} "
                f"Keys are columns, levels such as {arms.named(1)!r}, and rows such as 'Median'."
            ) from None

    def require_levels(self, shown: Iterable[str]) -> None:
        """Refuse a key for a covariate's level that is not among those ``shown``."""
        shown = set(shown)
        columns = {level.rpartition("=")[0] for level in shown} - {*self._table.facts.by}
        unknown = [x for x in self._given if x.rpartition("=")[0] in columns and x not in shown]
        if unknown:
            raise InputError(
                f"labels has {listing(unknown)}, a level that no row has."
                f"{suggestion(unknown[0], shown)} Correct it, or leave it out."
            )

    def of(self, name: str, otherwise: str | None = None) -> str:
        """The label of a column, or of a level such as "sex=1"."""
        if name in self._given:
            return self._given[name]
        if otherwise is not None:
            return otherwise
        for column in self._with_levels:
            if column in self._given and name.startswith(f"{column}="):
                return f"{self._given[column]}: {name.removeprefix(f'{column}=')}"
        return name

    def rows(self, comparison: Comparison, units: str = "") -> list[str]:
        """The effects in plain words, such as "Median"."""
        table, outcome = self._table, self._table.scale.name
        words = (_in_words(table, comparison, outcome, "", by_value) for by_value in (True, False))
        keys = zip(table.names(comparison), *words, strict=True)
        defaults = _in_words(table, comparison, self.of(outcome), units)
        return [
            next((self._given[key] for key in own if key in self._given), default)
            for own, default in zip(keys, defaults, strict=True)
        ]

    def applied_to(self, table: EffectTable) -> EffectTable:
        """The result's table, or one of its grids, with these names in place of its own."""
        if not self._given:
            return table
        arms, by, follow_up = table.arms, table.facts.by, table.facts.follow_up
        named, stage = [*map(arms.named, range(len(arms.values)))], table.facts.first_stage
        in_pairs = [*map(self.of, named, arms.labels)]
        return replace(
            table,
            scale=replace(table.scale, name=self.of(table.scale.name)),
            facts=replace(
                table.facts,
                first_stage=stage
                and replace(stage, name=self.of(stage.name), named=[*map(self.of, stage.named)]),
                follow_up=follow_up and replace(follow_up, event=self.of(follow_up.event)),
            ),
            arms=LabelledArms(self.of(arms.name), arms.values, [*map(self.of, named)], in_pairs),
            groups=[self.of(x, ", ".join(map(self.of, _pieces(x, by)))) for x in table.groups],
        )


def shared_names(labels: object, tables: Sequence[EffectTable]) -> list[Names]:
    """Each table's, from one dict whose keys need only be known to one of them."""
    if not isinstance(labels, Mapping):
        return [Names(labels, table) for table in tables]
    each: list[dict[object, str]] = [{} for _ in tables]
    for key, label in labels.items():
        errors = []
        for own, table in zip(each, tables, strict=True):
            try:
                Names({key: label}, table)
                own[key] = label
            except InputError as error:
                errors.append(error)
        if len(errors) == len(tables):
            raise errors[0]
    return [*map(Names, each, tables)]
