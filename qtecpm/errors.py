"""The package's errors and warnings."""

import sys
import warnings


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


def older_file(lacking: str) -> InputError:
    """The error for a loaded result that lacks what a newer method needs."""
    return InputError(
        f"This result was saved by an earlier release, without {lacking}. Refit the model to get "
        "this, and save it again."
    )


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "qtecpm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QtecpmWarning, stacklevel=level)
