"""The argument ``measures``."""

from copy import deepcopy

from qtecpm import limits
from qtecpm.arguments import as_list, require_few
from qtecpm.effects.estimands import ESTIMANDS
from qtecpm.errors import InputError
from qtecpm.measures.base import Measure
from qtecpm.measures.means import Mean
from qtecpm.phrases import literal


def _copy(given: object) -> Measure:
    if isinstance(given, type) and issubclass(given, Measure):
        raise InputError(f"measures has the class {given.__name__}. Write {given.__name__}(...).")
    if not isinstance(given, Measure):
        raise InputError(
            f"measures has {literal(given)}, which is not a measure. Import one from "
            "qtecpm.measures, as in measures=[Gini(), Mean(np.log)]."
        )
    try:
        return deepcopy(given)
    except Exception as error:  # A user's class can hold anything.
        raise InputError(
            f"The measure {given!r} cannot be copied, which a fit must do: {error}."
        ) from error


def read_measures(given: object) -> list[Measure]:
    """Copies that the caller cannot change, each with its own label."""
    require_few("measures", given, limits.MEASURES)
    measures, labels = [*map(_copy, as_list(given))], []
    for number, measure in enumerate(measures, 1):
        is_unnamed = isinstance(measure, Mean) and measure.label == measure._default_label
        if is_unnamed and measure.label in labels:
            measure.label = f"{measure.label[:-1]}{number})"
        if (label := repr(measure)) in labels:
            raise InputError(f"measures repeats {label}. Give each once, or give it another label.")
        if label.partition("(")[0] in (x.name for x in ESTIMANDS):
            raise InputError(
                f"measures has the label {label!r}, which is that of another effect. Change it."
            )
        labels.append(label)
    return measures
