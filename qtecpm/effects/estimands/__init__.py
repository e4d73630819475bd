"""The estimands, in the order of every table. Each is one piece, following ``base.py``."""

from qtecpm.effects.estimands.ate import MEAN_EFFECT
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.estimands.pte import PROBABILITY_EFFECT
from qtecpm.effects.estimands.qte import QUANTILE_EFFECT
from qtecpm.effects.estimands.win import WIN_PROBABILITY

ESTIMANDS: list[Estimand] = [
    QUANTILE_EFFECT,
    PROBABILITY_EFFECT,
    MEAN_EFFECT,
    WIN_PROBABILITY,
]
