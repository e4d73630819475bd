"""The working models: the propensity pi*(a | x; psi), and each kind of outcome model F*(y; xi).

The paper's section 3.2.1 has both. Here m[j, i] is short for F*(t[j] | a, xᵢ).
"""
