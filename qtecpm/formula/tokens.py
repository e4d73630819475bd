"""A formula's text as tokens, in the spellings of both R and Python."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qtecpm import limits
from qtecpm.errors import InputError

STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
NAME = r"[^\W\d][\w.\u0300-\u036f]*"
R_OPERATOR = r"%(?:in|ia|/|\*)?%"
_TOKEN = re.compile(
    rf"(?P<string>{STRING})|(?P<ticked>`[^`]*`)|(?P<name>{NAME})"
    r"|(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)"
    rf"|(?P<mark>{R_OPERATOR}|\*\*|//|[<>=!]=|&&|\|\||:::?|<<|>>|\S)"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """``text`` is ``source[start:end]``. ``depth`` counts the brackets around it."""

    kind: str
    text: str
    start: int
    end: int
    depth: int


def tokenise(source: str) -> list[Token]:
    """The tokens of ``source``, whose quotes and brackets must be closed."""
    tokens: list[Token] = []
    expected: list[str] = []
    for match in _TOKEN.finditer(source):
        text = match[0]
        if text in ("'", '"', "`"):
            raise InputError(f"a {text} is never closed")
        if text in _CLOSERS.values() and (not expected or expected.pop() != text):
            raise InputError(f"a {text} closes nothing")
        tokens.append(Token(str(match.lastgroup), text, *match.span(), len(expected)))
        if text in _CLOSERS:
            expected.append(_CLOSERS[text])
        if len(expected) > limits.FORMULA_BRACKETS:
            raise InputError(
                f"its brackets are nested too deeply, as the limit is {limits.FORMULA_BRACKETS}. "
                "Compute the term as a column first"
            )
    if expected:
        raise InputError(f"a {expected[-1]} is missing")
    return tokens


def outermost(tokens: Sequence[Token]) -> Iterator[tuple[int, str]]:
    """The position and text of each token that is in no further bracket."""
    return ((i, token.text) for i, token in enumerate(tokens) if token.depth == tokens[0].depth)
