"""The CPMs of a censored time: one for each way in which a row's follow-up can end.

Each takes the other endings as censoring. At a tied time they come in the order of ``Ending``, so
a row that has had an earlier one is no longer at risk of a later one.
"""

from enum import IntEnum

import numpy as np

from qtecpm.numerics.arrays import Array
from qtecpm.ordinal.censoring import categorise

# The argument with the censoring model's formula.
CENSORING = "censoring"


class Ending(IntEnum):
    EVENT = 0
    COMPETING = 1
    CENSORED = 2


def categories_for(ending: Ending, codes: Array, endings: Array) -> tuple[Array, Array, Array]:
    """For rows sorted by time and ending: where that one occurs, and its CPM's codes and sides."""
    found = categorise(codes * len(Ending) + endings, (endings != ending).astype(np.int8))
    return found.exact // len(Ending), found.codes, found.censored
