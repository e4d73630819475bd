"""Which of a table's effects a test's ``estimand``, ``contrast`` and ``by`` name."""

import numpy as np
import pandas as pd

from qtecpm.analysis.effect_table import EffectTable, Partition
from qtecpm.arguments import as_list, suggestion
from qtecpm.effects.estimands import ESTIMANDS, by_scale
from qtecpm.errors import InputError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing, literal

_REFIT = "To add it, fit again with quantiles, thresholds, ate, win_probability or measures."


def layout(table: EffectTable) -> pd.DataFrame:
    """A row for each effect. ``place`` is that of the same effect for everyone."""
    comparisons = table.estimates.comparisons
    found = pd.DataFrame(
        [(x.estimand, name, x.arm, x.group) for x in comparisons for name in table.names(x)],
        columns=["estimand", "effect", "arm", "group"],
    )
    return found.assign(label=table.labels(), place=found.index % (len(found) // len(table.groups)))


def read_contrast(table: EffectTable, contrast: object) -> list[int]:
    """The arms that are compared with the control. Each is named alone, or as in "B vs A"."""
    arms, treated = table.arms, range(1, table.request.arm_count)
    known = {arms.contrast(arm): arm for arm in treated}

    def arm_of(given: object) -> int:
        try:
            arm = (isinstance(given, str) and known.get(given)) or arms.find(given, "contrast")
        except InputError:
            arm = 0
        if not arm:
            raise InputError(
                f"contrast={literal(given)} is not among {listing(known, 20)}. To compare with "
                "another arm, make it the control and fit again."
            )
        return arm

    return sorted({*map(arm_of, as_list(contrast))}) or [*treated]


def read_partitions(table: EffectTable, by: object, asked: str) -> list[Partition]:
    """Those that ``by`` names, or without it all."""
    partitions, names = table.partitions, [*map(str, as_list(by))]
    if len({*names}) < len(names):
        raise InputError("by must be the name of a column, or a list of names with each once.")
    if not partitions:
        raise InputError(f"{asked} needs subgroups. Fit again with by or subgroups.")
    chosen = [x for x in partitions if {*x.columns} <= {*names} or not names]
    if lacking := [x for x in names if not any(x in own.columns for own in chosen)]:
        way_out = f"Fit again with subgroups={names!r}."
        if lacking[0] in table.groups:
            way_out = "Name the column alone, or give estimand one effect's whole label."
        known = [name for own in partitions for name in own.columns]
        crossed = " crossed" if len(partitions[0].columns) > 1 else ""
        raise InputError(
            f"by names {listing(lacking)}, but the subgroups are of "
            f"{listing(known, 20) or 'other columns'}{crossed}. {way_out}"
        )
    return chosen


def _named(table: EffectTable, effects: pd.DataFrame, name: object) -> Array:
    """The effects with a name such as "PTE", "PTE(5)" or a whole label. "PTE" finds RR too."""
    differences = [x for x in ESTIMANDS if x.name == name and not x.scale.is_ratio]
    kinds = [x for x in table.estimands if x.name == name]
    kinds += [x for difference in differences for x in by_scale(difference).values()]
    if isinstance(name, str):
        places = effects["place"][(effects["effect"] == name) | effects["estimand"].isin(kinds)]
        if len(places):
            return effects["place"].isin(places).to_numpy()
        in_groups = effects["effect"] + " | " + np.array(table.groups)[effects["group"]]
        if (in_groups == name).any() and table.request.arm_count > 2:
            return (in_groups == name).to_numpy()
        if len(own := effects[effects["label"] == name]):
            is_in_group = effects["group"].isin(own["group"]) | (own["group"].item() == 0)
            return (effects["place"].isin(own["place"]) & is_in_group).to_numpy()
    known = dict.fromkeys([*(x.name for x in table.estimands), *effects["effect"]])
    way_out = f"{suggestion(name, known)} {_REFIT}"
    for estimand in (x for x in ESTIMANDS if x.name == name):
        scale = f" and scale={estimand.scale.name!r}" if estimand.scale.is_ratio else ""
        way_out = f" Fit again with {estimand.left_out_by.partition('=')[0]}{scale}."
    raise InputError(
        f"estimand={literal(name)} is not in this result, which has {listing(known, 12)}.{way_out}"
    )


def read_effects(table: EffectTable, estimand: object, contrast: object) -> pd.DataFrame:
    """Their part of the ``layout``, in every group. By default, the quantiles or else all."""
    effects = layout(table)
    names = as_list(estimand) or [x.name for x in table.estimands if x.is_quantile]
    chosen = effects["arm"].isin(read_contrast(table, contrast))
    if names:
        chosen &= np.any([_named(table, effects, name) for name in names], axis=0)
    if not chosen.any():
        raise InputError(
            f"estimand={literal(estimand)} is of another contrast. Leave contrast out."
        )
    return effects[chosen]
