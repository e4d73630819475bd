"""An arm's curve of a censored time, or with competing risks its cumulative incidence.

Beyond the notation of ``effects/__init__.py``, for a row with the time Y:

    I(t)      1 if the event of interest was seen by t
    m(t)      the outcome model's chance of that event by t, and S(t) that of no event of any kind
    G(t)      the censoring model's chance of being uncensored after t
    W(t)      1(not censored by t) / G(min(t, Y⁻))

The doubly robust curve (Ozenne et al. 2020) needs m right, or both pi and G:

    F(t) = Σᵢ (uᵢ - vᵢ) mᵢ(t) + Σᵢ vᵢ {Wᵢ(t) Iᵢ(t) - Rᵢ(t)}
    R(t) = Σ_{s < t} {m(t) - m(s)} ΔW(s) / S(s)

R gives a censored row's weight to the events that it would have had. It has mean zero if G is
right.
"""
