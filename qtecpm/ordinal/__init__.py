"""The cumulative probability model (the paper's section 2): links, likelihood and solver.

    G{P(Y <= y | x)} = alpha(y) - beta'x    (equation 3)

Here n rows have J distinct outcomes and k design columns. A *cut* lies between two neighbouring
outcomes and has one intercept, so there are J - 1. A row's *cell* is the stretch between the cuts
on either side of its outcome.
"""
