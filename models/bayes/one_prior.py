"""One parameter's prior as a PyMC distribution, held to the parameter's range."""

import inspect
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import continuous, transforms

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing, one_of
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.priors import Prior
from choicezoo.models.tensors import Tensor

_DISTRIBUTIONS = sorted(set(continuous.__all__) - {"Interpolated", "PolyaGamma"})
# The chances of a normal's falling a standard deviation under its mean, under the mean, and under one sd above.
QUANTILES = (0.1587, 0.5, 0.8413)


@dataclass(frozen=True, eq=False)
class OnePrior:
    """A PyMC distribution between `low` and `high`.

    Attributes
    ----------
    keywords
        The arguments of `kind`, by name.
    truncated
        Whether the limits cut off some of the distribution.
    """

    prior: Prior
    kind: type[pm.Continuous]
    keywords: dict[str, np.float64]
    low: float
    high: float
    truncated: bool

    def __str__(self) -> str:
        return f"{self.prior}{', truncated to its range' * self.truncated}"

    @property
    def proper(self) -> bool:
        """Whether it can be drawn from."""
        return self.kind not in (pm.Flat, pm.HalfFlat) or math.isfinite(self.high - self.low)

    def log_density(self, value: Tensor) -> Tensor:
        """Up to a constant."""
        density = pm.logp(self.kind.dist(**self.keywords), value)
        return (
            pt.where((value < self.low) | (value > self.high), -np.inf, density)
            if self.truncated
            else density
        )

    def variable(self, name: str) -> Tensor:
        """Add the variable to the open `pm.Model`. A sampler starts it strictly inside its limits."""
        if not self.truncated:
            return self.kind(name, **self.keywords)
        if self.kind in (pm.Flat, pm.HalfFlat) and self.proper:
            return pm.Uniform(name, np.float64(self.low), np.float64(self.high))
        if self.kind is pm.Flat and (self.low, self.high) == (0, math.inf):
            return pm.HalfFlat(name)
        low, high = (np.float64(x) if math.isfinite(x) else None for x in (self.low, self.high))
        if "logcdf" in vars(self.kind) and self.proper:
            # PyMC starts at the whole distribution's centre even if that is on a limit, so the limits move in a hair.
            low, high = (x if x is None else x + step for x, step in ((low, 1e-14), (high, -1e-14)))
            return pm.Truncated(name, self.kind.dist(**self.keywords), low, high)
        return pm.CustomDist(
            name,
            logp=lambda value: self.log_density(value),
            random=self._draw if self.proper else None,
            support_point=partial(_start, self.middle),
            default_transform=transforms.Interval(low, high),
        )

    @property
    def middle(self) -> float:
        """The median, or else some value inside the limits."""
        if self.proper:
            return float(np.interp(0.5, *self._cumulative))
        return self.low + 1 if math.isfinite(self.low) else min(self.high - 1, 0.0)

    @property
    def spread(self) -> float:
        """Half the width of the central 68%, which for a normal is its standard deviation."""
        return float(np.ptp(np.interp(QUANTILES, *self._cumulative)) / 2) if self.proper else math.inf

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        """The distribution function and its points, on a grid that is fine near each limit and each argument."""
        anchors = [x for x in (self.low, self.high, 0.0, *self.keywords.values()) if math.isfinite(x)]
        steps = np.geomspace(1e-12, 1e12, 4000)
        grid = np.unique(np.add.outer(anchors, np.r_[-steps, steps]))
        grid = grid[(grid > self.low) & (grid < self.high)]
        logs = np.nan_to_num(compiled([], [self.log_density(pt.constant(grid))])()[0], nan=-np.inf)
        if logs.max() < -1e300:
            raise InputError(f"the prior {self.prior} gives no value a chance.")
        masses = np.exp(logs - logs.max()) * np.gradient(grid)
        return (np.cumsum(masses) - masses / 2) / masses.sum(), grid

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Floats | float:
        return np.interp(rng.random(size), *self._cumulative)


def _start(value: float, variable: Tensor, size: Tensor) -> Tensor:
    return pt.constant(np.float64(value))


@lru_cache(maxsize=1024)
def one_prior(parameter: Parameter, prior: Prior) -> OnePrior:
    """The prior, checked. Any distribution takes the keywords `lower` and `upper`, which truncate it."""
    where = f"[priors] {parameter.name}"
    kind = getattr(pm, one_of(where, prior.distribution, _DISTRIBUTIONS))
    signature = inspect.signature(kind.dist).parameters
    arguments = [name for name in signature if name not in ("args", "kwargs")]
    keywords = {key: np.float64(x) for key, x in prior.keywords}
    low, high = parameter.range
    if "lower" not in arguments:
        low, high = max(low, keywords.pop("lower", low)), min(high, keywords.pop("upper", high))
    positional = dict(zip(arguments, map(np.float64, prior.arguments), strict=False))
    try:
        # PyMC would pass over a keyword that it does not know, and use its default.
        if len(prior.arguments) > len(arguments) or any(key not in arguments for key in keywords):
            raise TypeError(f"its arguments are {listing(arguments)}")
        found = kind.dist(**positional, **keywords)
        compiled([], [pm.logp(found, np.array([0.5]))])()
    except (TypeError, ValueError, pm.logprob.utils.ParameterValueError) as error:
        raise InputError(
            f"{where}: {prior} is not a valid distribution ({str(error).splitlines()[0]})."
        ) from None
    least, most = _support(found)
    if not max(low, least) < min(high, most):
        raise InputError(
            f"{where}: {prior} allows no value between {low:g} and {high:g}, which is its range."
        )
    limits = float(max(low, least)), float(min(high, most))
    return OnePrior(prior, kind, positional | keywords, *limits, truncated=low > least or high < most)


def _support(distribution: Tensor) -> tuple[float, float]:
    """The ends of a distribution's support, which are where its transform takes the ends of the line."""
    transform = transforms._default_transform(distribution.owner.op, distribution)
    if transform is None:
        return -math.inf, math.inf
    if transform is transforms.circular:
        return -math.pi, math.pi
    ends = transform.backward(pt.constant(np.array([-1e3, 1e3])), *distribution.owner.inputs)
    found = np.sort(compiled([], [ends])()[0])
    return (-math.inf, math.inf) if (found == [-1e3, 1e3]).all() else (float(found[0]), float(found[1]))
