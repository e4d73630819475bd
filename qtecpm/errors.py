"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterable


class QtecpmError(Exception):
    """Base of every error that qtecpm raises on purpose.

    Errors about data or arguments are also ``ValueError``.
    """


class QtecpmWarning(UserWarning):
    """Base of every warning that qtecpm gives."""


class InputError(QtecpmError, ValueError):
    """The data, a formula, an argument or a file cannot be used as given."""


class EstimationError(QtecpmError, ValueError):
    """The data do not determine what was asked for."""


class DependencyError(QtecpmError, ImportError):
    """An optional package is needed and is not installed."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "qtecpm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QtecpmWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6, *, quote: bool = True) -> str:
    """Join the first few items for a message, and count the rest."""
    shown = [repr(str(item)) if quote and isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Give a count with its noun, such as '1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
