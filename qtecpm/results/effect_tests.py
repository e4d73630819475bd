"""The three tests of fitted effects: none, constant, and the same in all subgroups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import as_list, flag
from qtecpm.errors import InputError
from qtecpm.inference.base import Inference
from qtecpm.inference.simultaneous.effect_tests import (
    Verdict,
    all_equal,
    all_zero,
    distinct_rows,
    wald_equal,
)
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import in_prose, listing, short
from qtecpm.results.curve_tests import CurveTest
from qtecpm.results.selection import read_effects, read_partitions

_ON_CURVES = "test_equal_distributions() compares the whole curves, where ties do no harm."
_ON_RISKS = "Fit thresholds, and pass estimand='PTE'. " + _ON_CURVES
_ON_SUBGROUPS = (
    "Fit thresholds, or win_probability on a scale that has it, and use "
    "test_heterogeneity(estimand='PTE') or estimand='WIN'."
)


def no_effect(table: EffectTable, estimand: object, contrast: object, by: object) -> CurveTest:
    """Each effect is what it would be if treatment did nothing."""
    effects, where = _for_everyone_or_by(table, "test_no_effect()", estimand, contrast, by)
    nulls = [
        f"{_subject(table, own)} {_verb(table, own)} {short(kind.no_effect or 'zero')}"
        + _at_levels(table, own)
        for kind, own in effects.groupby("estimand", sort=False)
    ]
    verdict = all_zero(table.inference, effects.index.to_numpy())
    return as_test(table, effects, in_prose(nulls) + where, verdict, _ON_CURVES)


def constant_effect(
    table: EffectTable, estimand: object, contrast: object, by: object
) -> CurveTest:
    """Each curve of effects is flat."""
    effects, where = _for_everyone_or_by(table, "test_constant_effect()", estimand, contrast, by)
    curves = effects.groupby(["estimand", "arm", "group"], sort=False)
    sets = [own.index.to_numpy() for _, own in curves if len(own) > 1]
    if not sets or (estimand is not None and len(sets) < len(curves)):
        raise InputError(
            "test_constant_effect() needs 2 or more quantiles or thresholds of each estimand that "
            "it tests. Fit again with more, or choose another estimand."
        )
    effects = effects.loc[np.concatenate(sets)]
    require_known(table, effects)
    nulls = [
        f"{_subject(table, own)} {_verb(table, own)} the same" + _at_levels(table, own)
        for _, own in effects.groupby("estimand", sort=False)
    ]
    verdict = all_equal(table.inference, sets)
    return as_test(table, effects, in_prose(nulls) + where, verdict, _ON_RISKS)


def heterogeneity(table: EffectTable, estimand: object, contrast: object, by: object) -> CurveTest:
    """Each effect is the same in all subgroups of a partition."""
    table.require_errors("test_heterogeneity()")
    partitions = read_partitions(table, by, "test_heterogeneity()")
    effects = read_effects(table, estimand, contrast)
    sets = [
        _compared(table, partition, own.index.to_numpy())
        for partition in partitions
        for _, own in effects[effects["group"].isin(partition.groups)].groupby("place")
        if len(own) > 1
    ]
    if not sets:
        raise InputError(
            "test_heterogeneity() needs two or more subgroups of a column, or values of a "
            "modifier. Fit again with more, and name no subgroup in estimand."
        )
    effects = effects.loc[np.concatenate(sets)]
    require_known(table, effects)
    subjects = subjects_of(table, effects)
    is_one = len(subjects) == 1 and _verb(table, effects) == "is"
    null = f"{in_prose(subjects)} {'is' if is_one else 'are each'} the same "
    null += _everywhere(partitions, bool(table.facts.uncrossed))
    verdict = _across_subgroups(table.inference, sets)
    return as_test(table, effects, null + of_contrasts(table, effects), verdict, _ON_SUBGROUPS)


def interactions(table: EffectTable, wanted: object) -> Array | None:
    """p for interaction, (partitions, effects for everyone), if it is ``wanted``.

    It is NaN for a column with one level, and where a detection limit or censoring hides an effect.
    """
    if wanted is None:
        wanted = bool(table.facts.uncrossed) and table.facts.cov_type != "none"
    if not flag("interaction", wanted):
        return None
    table.require_errors("interaction=True")
    partitions = read_partitions(table, None, "interaction=True")
    is_hidden = (np.array(table.bounds()) != "") | table.estimates.unreached
    by_group = np.arange(len(is_hidden)).reshape(len(table.groups), -1)
    pvalues = np.full((len(partitions), by_group.shape[1]), np.nan)
    for position, partition in enumerate(partitions):
        for place, rows in enumerate(by_group[partition.groups].T):
            if len(rows) > 1 and not is_hidden[rows].any():
                pvalues[position, place] = _across_subgroups(
                    table.inference, [_compared(table, partition, rows)]
                ).pvalue
    return pvalues


def _compared(table: EffectTable, partition: Partition, rows: Array) -> Array:
    """One effect in the partition's groups, less those values of a modifier that add nothing."""
    if not partition.modifier or len(rows) < len(partition.groups):
        return rows
    return distinct_rows(table.inference, rows[np.argsort(partition.modifier.points)])


def _across_subgroups(inference: Inference, sets: list[Array]) -> Verdict:
    return (len(sets) == 1 and wald_equal(inference, sets[0])) or all_equal(inference, sets)


def _for_everyone_or_by(
    table: EffectTable, test: str, estimand: object, contrast: object, by: object
) -> tuple[pd.DataFrame, str]:
    """The effects to test, and whose they are in words."""
    table.require_errors(test)
    effects = read_effects(table, estimand, contrast)
    where = of_contrasts(table, effects)
    # An effect that was named with its subgroup is not there for everyone.
    is_named = ~effects["place"].isin(effects["place"][effects["group"] == 0])
    if not as_list(by):
        effects = effects[is_named | (effects["group"] == 0)]
        groups = [table.groups[group] for group in effects["group"].unique()]
        return effects, (f" in {in_prose(groups)}" if is_named.any() else "") + where
    if is_named.any():
        raise InputError("estimand names a subgroup, and by names all of them. Leave one out.")
    partitions = read_partitions(table, by, f"by= in {test}")
    effects = effects[effects["group"].isin([g for x in partitions for g in x.groups])]
    return effects, f" {_everywhere(partitions, True)}{where}"


def _is_whole(table: EffectTable, effects: pd.DataFrame) -> bool:
    """Whether some effects of one estimand have all its levels, which are several."""
    levels = table.comparisons(effects["estimand"].iloc[0])[0].levels
    return effects["effect"].nunique() == len(levels) > 1


def _subject(table: EffectTable, effects: pd.DataFrame) -> str:
    if _is_whole(table, effects):
        return f"the {effects['estimand'].iloc[0].name}"
    return in_prose(effects["effect"].unique())


def subjects_of(table: EffectTable, effects: pd.DataFrame) -> list[str]:
    """Some effects in words, by estimand."""
    return [_subject(table, own) for _, own in effects.groupby("estimand", sort=False)]


def _verb(table: EffectTable, effects: pd.DataFrame) -> str:
    return "is" if _is_whole(table, effects) or effects["effect"].nunique() == 1 else "are"


def _at_levels(table: EffectTable, effects: pd.DataFrame) -> str:
    return " at every level" if _is_whole(table, effects) else ""


def _everywhere(partitions: Sequence[Partition], with_columns: bool) -> str:
    columns = in_prose(" by ".join(x.columns) for x in partitions if not x.modifier)
    modifiers = in_prose(x.columns[0] for x in partitions if x.modifier)
    places = [f"in every subgroup{f' of {columns}' * with_columns}"]
    places *= not all(x.modifier for x in partitions)
    return " and ".join(places + [f"at every fitted value of {modifiers}"] * bool(modifiers))


def of_contrasts(table: EffectTable, effects: pd.DataFrame) -> str:
    """Whose they are, among several arms."""
    arms = effects["arm"].unique()
    if len(arms) == table.request.arm_count - 1:
        return f", for every {table.noun}" if len(arms) > 1 else ""
    return ", for " + in_prose(map(table.arms.contrast, arms))


def require_known(table: EffectTable, effects: pd.DataFrame) -> None:
    """Refuse effects that censoring or a detection limit hides."""
    if len(unreached := effects["label"][table.estimates.unreached[effects.index]]):
        raise InputError(
            f"A quantile in {listing(unreached, quote=False)} is not reached, so effects cannot be "
            "compared there. Fit again with lower levels, or with thresholds or rmst."
        )
    bounded = effects["label"][np.array(table.bounds())[effects.index] != ""]
    if len(bounded):
        raise InputError(
            f"A detection limit leaves {listing(bounded, quote=False)} unknown, so effects "
            "cannot be compared there. Fit again with levels inside the detectable range, or "
            "with thresholds or win_probability and pass estimand."
        )


def as_test(
    table: EffectTable, effects: pd.DataFrame, null: str, verdict: Verdict, instead: str
) -> CurveTest:
    """With a note if ties cost it power, which says what to do ``instead``."""
    tied = effects["effect"][table.inference.near_point_mass[effects.index]].unique()
    note = (
        f"Ties or a gap leave this test little power at {listing(tied, quote=False)}: a quantile "
        f"there moves only by whole steps. {instead}"
    )
    return CurveTest(null, *verdict, note=note if len(tied) else "")
