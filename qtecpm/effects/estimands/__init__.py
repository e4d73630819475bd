"""The estimands, in the order of every table. Each is one piece, following ``base.py``."""

from qtecpm.effects.estimands.ate import MEAN_EFFECT, MEAN_RATIO
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.estimands.pte import ODDS_RATIO, PROBABILITY_EFFECT, RISK_RATIO
from qtecpm.effects.estimands.qte import QUANTILE_EFFECT, QUANTILE_RATIO
from qtecpm.effects.estimands.rmst import RESTRICTED_MEANS
from qtecpm.effects.estimands.win import WIN_ODDS, WIN_PROBABILITY

ESTIMANDS: list[Estimand] = [
    QUANTILE_EFFECT,
    QUANTILE_RATIO,
    PROBABILITY_EFFECT,
    RISK_RATIO,
    ODDS_RATIO,
    *RESTRICTED_MEANS,
    MEAN_EFFECT,
    MEAN_RATIO,
    WIN_PROBABILITY,
    WIN_ODDS,
]


def by_scale(estimand: Estimand) -> dict[str, Estimand]:
    """A difference and its counterparts, by the name of each one's scale."""
    return {x.scale.name: x for x in ESTIMANDS if isinstance(x, type(estimand))}
