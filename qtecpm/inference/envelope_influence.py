"""How an envelope's change to a curve depends on the fitted models.

Rows that cross the kink of rho are left out. With the outcome model right they cancel, and with it
wrong the bound is too wide by more than they add.
"""

import numpy as np

from qtecpm.effects.envelopes import Envelope
from qtecpm.nuisance.dropout import Dropout
from qtecpm.numerics.arrays import Array


def own_arm_gradient(envelope: Envelope, dropout: Dropout, part: slice, residuals: Array) -> Array:
    """The gradient in dropout's gamma through s, which is u over the chance of being recorded."""
    hidden = envelope.part
    weights = hidden.weights
    is_capped = weights.capped[part] & (hidden.r[part] == 0)
    d_log_chance = np.where(is_capped, 0, hidden.s[part] * residuals)
    return dropout.gradient(weights.arm, weights.members.rows(part), d_log_chance)


def through_envelope(envelope: Envelope, loadings: Array) -> Array:
    """Each row's influence on loadings @ (F_λ - F), by moving the outcome model."""
    hidden = envelope.part
    m, rows, weights = hidden.m, hidden.weights.members.rows(), hidden.o - hidden.r
    by_cut = m.by_cut(loadings)
    if not len(by_cut):
        return np.zeros(len(m.eta))
    d_cuts = by_cut * envelope.low_sum_over_rows(m.link.pdf, weights)
    d_eta = -weights * envelope.low_sum_over_cuts(m.link.pdf, by_cut)
    on_low = m.model.influence(d_cuts, m.sum_of_z(d_eta, rows))
    return envelope.tilted(on_low, np.asarray(m.influence(loadings, rows, weights)))
