"""What a measure must supply, and the guards around a user's own."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.estimands.measures import MeasureEffect, MeasureFacts, SmoothEffect
from qtecpm.errors import InputError, QtecpmError
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import literal

# A gradient is checked against differences with these steps. The long one suits a measure that
# moves in jumps, as a quantile does.
_STEPS = 1e-6, 0.2
_TOLERANCE = 0.1


class Measure:
    """The base class of a summary of one distribution. Subclass it to make your own.

    Give it a `value` and a `gradient`. Without a gradient, only the bootstrap gives errors.

    Attributes
    ----------
    label : str
        Its name in ``params`` and in tables. The default is the class's name.
    direction : {0, 1, -1}, default 0
        1 if it never falls as outcomes rise, and -1 if it never rises. Only such a measure has
        sensitivity bounds.
    has_units : bool, default True
        Whether it is in the outcome's units, which a table then prints beside it.

    Examples
    --------
    >>> import numpy as np, qtecpm
    >>> class Variance(qtecpm.measures.Measure):
    ...     has_units = False
    ...
    ...     def value(self, outcomes, cdf):
    ...         mass = np.diff(cdf, prepend=0)
    ...         return mass @ (outcomes - mass @ outcomes) ** 2
    ...
    ...     def gradient(self, outcomes, cdf):
    ...         mean = np.diff(cdf, prepend=0) @ outcomes
    ...         return -np.diff((outcomes - mean) ** 2)
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> model.fit([], measures=[Variance()]).params.round(1).to_dict()
    {'Variance': 18.4}
    """

    label: str = ""
    direction: int = 0
    has_units: bool = True

    def value(self, outcomes: Array, cdf: Array) -> float:
        """The measure of one distribution.

        Parameters
        ----------
        outcomes : numpy.ndarray
            The J distinct outcomes of all arms, ascending. Some may have no mass in this one.
        cdf : numpy.ndarray
            P(Y <= outcome) for each. It never falls, and ends at 1.

        Returns
        -------
        float
        """
        raise InputError(f"The measure {self!r} needs a method value(self, outcomes, cdf).")

    def gradient(self, outcomes: Array, cdf: Array) -> Array:
        """The derivative of `value` in each entry of ``cdf`` but the last, which is always 1.

        For a measure with the influence function ``f``, that is ``-np.diff(f(outcomes))``.

        Parameters
        ----------
        outcomes, cdf : numpy.ndarray
            As for `value`.

        Returns
        -------
        numpy.ndarray
            J - 1 numbers. A J-th is allowed, and has no effect.
        """
        raise InputError(
            f"The measure {self!r} has no method gradient(self, outcomes, cdf), which its standard "
            "error needs. Add one, or use cov_type='bootstrap'."
        )

    def __repr__(self) -> str:
        return str(self.label or type(self).__name__)

    def _facts(self, outcome: OutcomeScale) -> MeasureFacts:
        if self.direction not in (-1, 0, 1):
            raise InputError(
                f"The direction of {self!r} must be 1, -1 or 0, not {literal(self.direction)}."
            )
        return MeasureFacts(repr(self), repr(self), bool(self.has_units), int(self.direction))

    def _estimand(self, outcome: OutcomeScale, scale: str) -> MeasureEffect:
        """Its contrast, for this outcome."""
        return SmoothEffect(self._facts(outcome), scale, self._guarded_value, self._loadings)

    def _run(self, method: Callable[[Array, Array], Any], outcomes: Array, cdf: Array) -> Array:
        """The method gets copies, so that it cannot change the curves."""
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(method(outcomes.copy(), cdf.copy()), dtype=float)
        except QtecpmError:
            raise
        except Exception as error:  # A user's code can fail in any way.
            raise InputError(
                f"The {method.__name__} of the measure {self!r} failed with "
                f"{type(error).__name__}: {error}. Correct it."
            ) from error
        if not np.isfinite(found).all():
            raise InputError(
                f"The {method.__name__} of the measure {self!r} is NaN or infinite for an arm's "
                "distribution. Allow for outcomes without mass, and for a CDF of 0 or 1."
            )
        return found

    def _guarded_value(self, outcomes: Array, cdf: Array) -> float:
        found = self._run(self.value, outcomes, cdf)
        if found.size != 1:
            raise InputError(
                f"The value of the measure {self!r} must be one number, not {found.size:,}."
            )
        return found.item()

    def _loadings(self, outcomes: Array, cdf: Array) -> Array:
        """The gradient in all J heights."""
        found, cuts = self._run(self.gradient, outcomes, cdf), len(cdf) - 1
        if found.shape not in ((cuts,), (cuts + 1,)):
            raise InputError(
                f"The gradient of the measure {self!r} must have {cuts:,} numbers, one for each "
                f"entry of cdf but the last. Its shape is {found.shape}."
            )
        loadings = np.append(found[:cuts], 0)
        if not type(self).__module__.startswith(f"{__package__}."):
            self._require_right(loadings, outcomes, cdf)
        return loadings

    def _require_right(self, loadings: Array, outcomes: Array, cdf: Array) -> None:
        """A wrong gradient or direction would give wrong intervals, and no other sign of it."""
        if self.direction and (self.direction * loadings).max() > 1e-9 * np.abs(loadings).max():
            raise InputError(
                f"The measure {self!r} has direction={self.direction}, but its gradient says that "
                "it can move the other way. Correct the gradient's sign, or set direction = 0."
            )
        # Each of these moves leaves a CDF. They weigh its lower and its upper part.
        for move in (cdf * (1 - cdf) ** 2, cdf**2 * (1 - cdf)):
            stated, slack = loadings @ move, _TOLERANCE * np.abs(loadings) @ move
            slopes = [self._slope(outcomes, cdf, move, step) for step in _STEPS]
            rounding = 1e-8 * abs(self._guarded_value(outcomes, cdf))
            if np.abs(np.subtract(slopes, stated)).min() > slack + rounding:
                raise InputError(
                    f"The gradient of the measure {self!r} is not the derivative of its value: "
                    f"in one direction it gives {stated:.4g}, and the value changes by "
                    f"{slopes[0]:.4g}. Correct it, or use cov_type='bootstrap', which needs none."
                )

    def _slope(self, outcomes: Array, cdf: Array, move: Array, step: float) -> float:
        up, down = (self._guarded_value(outcomes, cdf + x * move) for x in (step, -step))
        return (up - down) / (2 * step)


def read_levels(name: str, lower: object, upper: object, with_ends: bool) -> tuple[float, float]:
    """A measure's two quantile levels. Only ``with_ends`` may they be 0 and 1."""
    if isinstance(lower, Real) and isinstance(upper, Real) and not isinstance(lower, bool):
        low, high = float(lower), float(upper)
        if (0 <= low < high <= 1) if with_ends else (0 < low < high < 1):
            return low, high
    sign = "<=" if with_ends else "<"
    raise InputError(
        f"{name} needs quantile levels with 0 {sign} lower < upper {sign} 1, as in "
        f"{name}(0.1, 0.9), not {literal(lower)} and {literal(upper)}."
    )
