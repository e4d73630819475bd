"""Markdown with pipe tables."""

import re

from qtecpm.report.document import Document, Head, Table, one_line


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&#{}@^]", r"\\\g<0>", one_line(text))


def _bold(text: str) -> str:
    return f"**{_markdown(text).strip()}**" if text else ""


def _markdown_table(table: Table) -> list[str]:
    columns = len(table.widths()) - 1
    # A pipe table needs a header, even an empty one.
    header = table.header or [""] * (columns + 1)
    lines = [[*map(_markdown, header)], [":--", *["--:"] * columns]]
    for section, rows in table.sections():
        lines += [[_bold(section), *[""] * columns]] if section else []
        lines += [[_markdown(row.label), *(_markdown(c.text) for c in row.cells)] for row in rows]
    return ["| " + " | ".join(cells) + " |" for cells in lines]


def as_markdown(document: Document) -> str:
    """Markdown with pipe tables."""
    blocks = []
    for part in document.parts:
        if isinstance(part, Head):
            lines = [f"- {_bold(name + ':')} {_markdown(value)}" for name, value in part.facts]
        else:
            lines = _markdown_table(part)
        blocks += [_bold(part.title), "\n".join(lines)]
    blocks.append("\n".join(f"{i}. {_markdown(note)}" for i, note in enumerate(document.notes, 1)))
    return "\n\n".join(block for block in blocks if block) + "\n"
