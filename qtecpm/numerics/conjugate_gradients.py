"""Solving S x = b from products with S alone."""

from collections.abc import Callable

import numpy as np

from qtecpm.numerics.arrays import Array

# The error is this share of the solution, in the norm that S defines.
_TOLERANCE = 1e-10
# Without rounding error, there would be at most one step for each unknown.
_SPARE_STEPS = 100


def conjugate_gradients(
    times: Callable[[Array], Array], roughly_solve: Callable[[Array], Array], right: Array
) -> Array:
    """``times`` multiplies by S, and ``roughly_solve`` divides by a positive definite likeness.

    Should S prove not to be positive definite, the result is still a direction in which
    b'x - x'Sx / 2 rises, which is all that Newton's method needs.
    """
    solution, residual = np.zeros(len(right)), right
    direction = roughly_solve(residual)
    first = size = residual @ direction
    for _ in range(len(right) + _SPARE_STEPS):
        if not size > _TOLERANCE**2 * first:
            break
        product = times(direction)
        curvature = direction @ product
        if not curvature > 0:
            return solution if solution.any() else direction
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * product
        rough = roughly_solve(residual)
        size, previous = residual @ rough, size
        direction = rough + size / previous * direction
    return solution
