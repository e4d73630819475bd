"""About how wide text is in print, where it cannot be measured."""

import unicodedata

# In ems, after Computer Modern. Times is a little narrower.
_WIDTHS = {
    **dict.fromkeys(".,:;'il", 0.28),
    **dict.fromkeys(" -fj", 0.33),
    **dict.fromkeys("()[]Irst", 0.39),
    **dict.fromkeys("\N{MINUS SIGN}+=<>≤≥%&mw", 0.8),
    "∞": 1.0,
}
_DIGIT, _SMALL_LETTER, _CAPITAL = 0.5, 0.53, 0.75


def _width(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if unicodedata.east_asian_width(character) == "W":
        return 1.0
    if character.isdigit():
        return _DIGIT
    return _CAPITAL if character.isupper() else _SMALL_LETTER


def ems(text: str) -> float:
    """The width of one line."""
    return sum(map(_width, text))


def column_ems(headings: list[list[str]], rows: list[list[list[str]]]) -> list[float]:
    """The width of each column. Each heading and each cell is a list of lines."""
    columns = zip(*([headings] if headings else []), *rows, strict=True)
    return [max(ems(line) for lines in column for line in lines) for column in columns]
