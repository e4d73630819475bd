"""Reading a formula's text: its two sides, and the columns that it names.

Column names that are not plain Python names get an alias, so that both engines take them.
"""

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from qtecpm.errors import InputError

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<quoted>{_STRING})\s*\)|`(?P<ticked>[^`]*)`|{_STRING}"
    r"|(?<![\w.)\]])(?P<name>[^\W\d][\w.\u0300-\u036f]*)(?P<after>\s*(?:\(|=(?!=)))?"
    r"|(?<![\w.)\]])(?P<dot>\.)(?![\w.])"
)
_NESTING = re.compile(rf"{_STRING}|`[^`]*`|[(\[{{]|[)\]}}]|~")


def split(formula: object, argument: str) -> tuple[str, str]:
    """The text on each side of the ``~``."""
    if isinstance(formula, str):
        depth = 0
        for mark in _NESTING.finditer(formula):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            sides = formula[: mark.start()].strip(), formula[mark.end() :].strip()
            if mark[0] == "~" and not depth and all(sides):
                return sides
    example = "treatment ~ age + sex" if argument == "propensity" else "outcome ~ age + sex"
    raise InputError(f"{argument} must be a formula such as {example!r}, not {formula!r}.")


@dataclass
class Aliases:
    """Maps between the columns that one formula names and the names in its code."""

    # Name in the code -> column, and name in the code -> how the formula spelt it.
    columns: dict[str, str] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)

    def encode(self, text: str, known: Collection[str], reserved: Collection[str]) -> str:
        """Rewrite ``text`` as code. A lone dot stands for the known columns not yet named."""
        called = {match["name"] for match in _TOKEN.finditer(text) if match["after"]}
        unnamed = [column for column in known if column not in self.columns.values()]

        def name_for(column: str, spelling: str) -> str:
            plain = column.isidentifier() and column.isascii() and not keyword.iskeyword(column)
            if plain and column == spelling and column not in called and column not in reserved:
                self.columns[column] = column
                return column
            spelt = {spelling: alias for alias, spelling in self.spelling.items()}
            alias = spelt.get(spelling, f"_column_{len(spelt)}_")
            self.columns[alias], self.spelling[alias] = column, spelling
            return alias

        def rewrite(match: re.Match[str]) -> str:
            if match["quoted"]:
                return name_for(match["quoted"][1:-1], match[0])
            if match["ticked"] is not None:
                return name_for(match["ticked"], match["ticked"])
            if match["dot"]:
                return "(" + (" + ".join(name_for(name, name) for name in unnamed) or "1") + ")"
            parts = (match["name"] or "").split(".")
            # The longest prefix that is a column: wt.71 may be one, and age.mean() is not.
            for end in range(len(parts) - bool(match["after"]), 0, -1):
                column = ".".join(parts[:end])
                if column and column in known and not (column == "np" and end < len(parts)):
                    return name_for(column, column) + match[0][len(column) :]
            return match[0]

        return _TOKEN.sub(rewrite, " ".join(text.splitlines()))

    def decode(self, code: str) -> str:
        """Put the formula's own spelling back into a name or a message."""
        return re.sub(r"_column_\d+_", lambda match: self.spelling.get(match[0], match[0]), code)
