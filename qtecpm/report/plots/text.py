"""Text in a plot that shows as itself, whether matplotlib or TeX sets it."""

import textwrap
from typing import TYPE_CHECKING

from qtecpm.report.document import one_line
from qtecpm.report.formats import latex_text

if TYPE_CHECKING:
    from matplotlib.text import Text


def wrapped(text: str, width: int) -> str:
    """Text in lines of at most ``width`` characters."""
    return textwrap.fill(one_line(text), width)


def escaped_for(artist: "Text", text: str) -> str:
    """Escape ``text`` as ``artist`` will read it. If TeX lacks a letter, matplotlib takes over.

    An artist keeps the settings under which its axes were made, so rcParams cannot tell.
    """
    if artist.get_usetex():
        if latex_text.can_print(text):
            return "\n".join(map(latex_text.escape, text.split("\n")))
        artist.set_usetex(False)
    return text.replace("$", r"\$") if artist.get_parse_math() else text


def write(artist: "Text", *lines: str, width: int = 60) -> None:
    """Make ``artist`` show these lines, wrapped."""
    artist.set_text(escaped_for(artist, "\n".join(wrapped(line, width) for line in lines)))
