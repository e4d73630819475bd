"""Counterfactual curves, and the effects read from them (the paper's section 3.2).

For one arm a, in one group of rows:

    t[j]      the J distinct outcomes: the support
    I[j, i]   1(Yᵢ <= t[j])
    m[j, i]   the outcome model's P(Y <= t[j] | A = a, xᵢ)
    uᵢ        row i's share of the population, the paper's 1 / n
    vᵢ        its inverse-probability weight, the paper's 1(Aᵢ = a) / {n pi(a | xᵢ)}

Subgroups, sampling weights, targets and ``clip`` change only u and v.
"""
