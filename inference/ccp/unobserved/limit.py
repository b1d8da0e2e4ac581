"""The limit of an iteration x <- x + F(x) that crawls in a few directions, as the EM algorithm does.

One EM round may close only a ten-thousandth of the gap in the types' shares, so a small step proves nothing.
Newton's method would be quick, but it is as happy with a point that the rounds move away from.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats

type Round = Callable[[Floats], Floats]

# A direction is slow if a round closes less of its gap than this.
_SLOW = 0.02
# In the caller's units, where 1 is a large change.
_LONGEST = 0.5
_SETTLED = 1e-7


def shortened(step: Floats, most: float = _LONGEST) -> Floats:
    return np.asarray(step / max(1.0, np.abs(step).max(initial=0.0) / most))


def extrapolated(function: Round, point: Floats, step: Floats) -> Floats:
    """Two rounds, a leap along them, and one more round: SQUAREM, of Varadhan and Roland (2008)."""
    first = shortened(step)
    second = shortened(function(point + first))
    length = np.clip(np.linalg.norm(first) / (np.linalg.norm(second - first) + 1e-300), 1.0, 8.0)
    leap = point + first + second
    leap = leap + shortened(point + 2 * length * first + length**2 * (second - first) - leap)
    landed = leap + shortened(function(leap))
    return np.asarray(landed if np.isfinite(landed).all() else point + first)


def slopes(function: Round, point: Floats) -> Floats:
    here = function(point)
    return np.column_stack([function(point + step) - here for step in 1e-7 * np.eye(len(point))]) / 1e-7


def settle(function: Round, point: Floats, jacobian: Floats) -> tuple[Floats, bool]:
    """Move toward the limit for as long as `jacobian` serves, and say whether it was reached.

    This is the recursive projection of Shroff and Keller (1993). Newton steps keep the fast directions at
    rest, while secant steps follow the rounds along the slow ones.
    """
    form, basis, count = linalg.schur(jacobian, sort=lambda real, _: real > -_SLOW)
    slow, fast, rates = basis[:, :count], basis[:, count:], form[:count, :count]
    solver = -np.linalg.solve(form[count:, count:], fast.T)

    def rest(trial: Floats) -> tuple[Floats, Floats] | None:
        """The point with its fast directions at rest, and the drift that remains along the slow ones."""
        last = np.inf
        for _ in range(25):
            step = function(trial)
            change = solver @ step
            size, drift = np.linalg.norm(change), slow.T @ step + form[:count, count:] @ change
            if not size < last:
                return None
            trial, last = trial + shortened(fast @ change), size
            if size < max(0.3 * float(np.linalg.norm(drift)), 1e-11):
                return trial, drift
        return None

    found, radius = rest(point), _LONGEST
    for _ in range(30):
        if found is None:
            break
        point, drift = found
        # Where the rounds move away from a point, the steps must too.
        shift = max(2 * np.linalg.eigvals(rates).real.max(initial=0.0), 1e-7)
        step = shortened(np.linalg.solve(shift * np.eye(count) - rates, drift), radius)
        if np.linalg.norm(step) < _SETTLED or np.linalg.norm(drift) < 1e-10:
            return point, True
        found = rest(point + slow @ step)
        if found is None and radius == _LONGEST:
            found, radius = (point, drift), _LONGEST / 3
        elif found is not None:
            rates = rates + np.outer(found[1] - drift - rates @ step, step) / (step @ step)
    return point, False
