"""Several results in a journal's table: side by side, or several outcomes one under another."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.phrases import in_prose
from qtecpm.report.digits import BLANK
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.journal.effects import HEADER_WIDTH, Laid

# A row's section, its label, and how many before it have both.
_Key = tuple[str, str, int]


def _quoted(name: str) -> str:
    """A column's number, such as "(2)", needs no quotes."""
    return name if name.strip("()").isdigit() else f'"{name}"'


def merged_notes(each: Mapping[str, Sequence[Sequence[str]]]) -> list[str]:
    """Each note has the sentences that all results share, and then each one's own."""
    notes = []
    for paragraphs in zip(*each.values(), strict=True):
        shared = [x for x in paragraphs[0] if all(x in own for own in paragraphs)]
        alike: dict[str, list[str]] = {}
        for name, own in zip(each, paragraphs, strict=True):
            alike.setdefault(" ".join(x for x in own if x not in shared), []).append(name)
        apart = [
            f"For {in_prose(map(_quoted, names))}: {own}" for own, names in alike.items() if own
        ]
        notes.append(" ".join(shared + apart))
    return [*filter(None, notes)]


def rows_by_key(rows: Sequence[Row]) -> dict[_Key, Row]:
    """Users' labels may make two rows read alike."""
    seen: Counter[tuple[str, str]] = Counter()
    found = {}
    for row in rows:
        found[row.section, row.label, seen[row.section, row.label]] = row
        seen[row.section, row.label] += 1
    return found


def all_keys(each: Sequence[Mapping[_Key, Row]]) -> list[_Key]:
    """In the order of first appearance, with each section's rows together."""
    keys = [*dict.fromkeys(key for own in each for key in own)]
    sections = {section: place for place, section in enumerate(dict.fromkeys(x[0] for x in keys))}
    return sorted(keys, key=lambda key: sections[key[0]])


def _cells(laid: Laid, row: Row | None, kinds: Sequence[str]) -> list[Cell]:
    """A row's cells of some kinds, which are blank if it has none."""
    own = dict(zip(laid.headings, row.cells, strict=True)) if row else {}
    return [own.get(kind, BLANK) for kind in kinds]


def _have_the_same_arms(tables: Sequence[EffectTable]) -> bool:
    """As a difference and a ratio do that come from one model."""
    first, *others = (x.estimates.arm_values for x in tables)
    errors = {(x.facts.cov_type, x.facts.cluster_name, x.facts.strata_name) for x in tables}
    return len(errors) == 1 and all(
        x.shape == first.shape and np.allclose(x, first, rtol=1e-9, atol=0, equal_nan=True)
        for x in others
    )


def _headed(name: str, laid: Laid, kind: str) -> str:
    """Such as "Crude: Difference (95% CI)". A name such as "Risk ratio" says what it is itself."""
    what, *level = laid.headings[kind].partition(" (")
    what = "" if name.casefold().endswith(what.casefold()) else f": {what}"
    return name + (laid.sizes if kind == "effect" else "") + what + "".join(level)


def side_by_side(title: str, each: Mapping[str, Laid], tables: Sequence[EffectTable]) -> Document:
    """Each result has its own columns. The arms' values stand once if all share them."""
    laid = [*each.values()]
    by_key = [rows_by_key(x.rows) for x in laid]
    keys, events = all_keys(by_key), ["treated events", "control events"]

    def column(position: int, kinds: Sequence[str]) -> list[list[Cell]]:
        return [_cells(laid[position], by_key[position].get(key), kinds) for key in keys]

    shared = events if all(column(i, events) == column(0, events) for i in range(len(laid))) else []
    shared = shared + ["treated", "control"] * _have_the_same_arms(tables)
    shared = [kind for kind in shared if kind in laid[0].headings]
    header, blocks = ["", *(laid[0].headings[kind] for kind in shared)], [column(0, shared)]
    for position, (name, own) in enumerate(each.items()):
        kinds = [x for x in own.headings if x not in (*shared, "treated", "control")]
        header += [own.headings[x] if x == "p" else _headed(name, own, x) for x in kinds]
        blocks.append(column(position, kinds))
    rows = [
        Row(label, [cell for block in cells for cell in block], section)
        for (section, label, _), *cells in zip(keys, *blocks, strict=True)
    ]
    notes = merged_notes({name: x.notes for name, x in each.items()})
    if "treated" not in shared:
        notes[0] = (
            notes[0]
            .replace("Each arm's values are for", "Effects are for")
            .replace(", as if all of it were in that arm", "")
        )
    return Document([Table(title, header, rows, HEADER_WIDTH)], notes)


def stacked(title: str, each: Mapping[str, Laid]) -> Document:
    """Each result has its own block of rows, whose heading gives the scale if those differ."""
    headings = {
        kind: found
        for kind in Laid.KINDS
        if (found := sorted({x.headings[kind] for x in each.values() if kind in x.headings}))
    }
    header = {kind: found[0] for kind, found in headings.items()}
    if scales_differ := len(headings["effect"]) > 1:
        header["effect"] = "Effect" + "".join(
            max(x.partition(" (")[1:] for x in headings["effect"])
        )
    rows = []
    for name, own in each.items():
        scale = f", {own.headings['effect'].partition(' (')[0].lower()}" if scales_differ else ""
        for row in own.rows:
            section = "; ".join(filter(None, [name + scale + own.sizes, row.section]))
            rows.append(Row(row.label, _cells(own, row, [*header]), section))
    notes = merged_notes({name: x.notes for name, x in each.items()})
    return Document([Table(title, ["", *header.values()], rows, HEADER_WIDTH)], notes)
