"""Splitting the rows into folds."""

import numpy as np

from qtecpm.data.groups import Arms
from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted


def require_enough(
    arms: Arms, codes: Array, recorded: Array, clusters: Array | None, folds: int
) -> None:
    """Each arm needs a unit with an outcome for every fold."""
    units = np.arange(len(codes)) if clusters is None else clusters
    for arm in range(len(arms.values)):
        count = len(np.unique(units[(codes == arm) & recorded]))
        if count < folds:
            raise EstimationError(
                f"{arms.named(arm)} has an outcome in only "
                f"{counted(count, 'row' if clusters is None else 'cluster')}, too few for "
                f"folds={folds}. Lower folds in learner_kwds, or leave out learner."
            )


def assign_folds(
    codes: Array, recorded: Array, clusters: Array | None, folds: int, rng: np.random.Generator
) -> Array:
    """Each row's fold. Units of one kind are shuffled, and dealt out like cards.

    A unit's kind is the rarest arm in which it has an outcome, or else its first row's arm.
    """
    units = np.arange(len(codes)) if clusters is None else clusters
    count, sizes = units.max() + 1, np.bincount(codes[recorded])
    kinds = np.empty(count, dtype=np.intp)
    kinds[units[::-1]] = len(sizes) + codes[::-1]
    for arm in np.argsort(-sizes, kind="stable"):
        kinds[units[(codes == arm) & recorded]] = arm
    of_units = np.empty(count, dtype=np.intp)
    of_units[np.lexsort([rng.permutation(count), kinds])] = np.arange(count) % folds
    return of_units[units]
