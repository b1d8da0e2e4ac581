"""The parameters as the likelihood sees them: the tastes' means, their covariance, and the others.

In these coordinates the log-likelihood is smooth where a sigma is 0 or a correlation is 1. So it can be evaluated with
the covariance slightly widened, where every formula holds, and carried back by its own slope and curvature.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.models.integration.stein.sites import Move
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# No direction of the covariance is left under this share of the variance of what a respondent's answers reveal.
_WIDENING = 0.02
_STEP = 1e-4  # units


class Frame(NamedTuple):
    """The widened population at some parameters: the latent tastes are `locations` + `loadings` @ z."""

    raw: Floats
    locations: Floats  # (respondent, taste)
    loadings: Floats
    widened: Bools  # (taste,) which of z's dimensions
    origin: Floats  # the coordinates of the widened population
    whitening: Floats  # (pair, pair) from a change in the covariance to the change in that of z


class Population:
    """A vector of coordinates has the `means` (locations and shifts), the covariance's `pairs`, and the `others`."""

    def __init__(self, setup: Setup, space: Space, units: Floats) -> None:
        self.space, self.units, tastes = space, units, space.model.tastes
        self.names, correlated = tastes.varying("inter"), tastes.correlated("inter")
        own = [
            (index, p)
            for index, p in enumerate(space.parameters)
            if p.coefficient in self.names and (p.kind in ("location", "shift") or p.level == "inter")
        ]
        means = [(index, p) for index, p in own if p.kind in ("location", "shift")]
        self.means = np.array([index for index, _ in means])
        self.taste_of_mean = np.array([self.names.index(p.coefficient) for _, p in means])
        sources = list(dict.fromkeys(p.other for _, p in means))
        ones = np.ones(setup.choices.n_respondents)
        # Each mean's parameter multiplies one of these: 1, or a column that shifts it.
        self.columns = np.column_stack([setup.columns[f"${name}"] if name else ones for name in sources])
        self.column_of_mean = np.array([sources.index(p.other) for _, p in means])
        self._mean_products = self.columns.T @ self.columns / len(ones)
        self.pairs = tuple(
            (i, j)
            for i, first in enumerate(self.names)
            for j, second in enumerate(self.names[: i + 1])
            if i == j or {first, second} <= set(correlated)
        )
        self.rows, self.partners = np.array(self.pairs).T
        self.spreads = np.array(
            [i for i, p in own if p.kind in ("sigma", "correlation") and space.free[i]], dtype=int
        )
        self.others = tuple(sorted(set(np.flatnonzero(space.free).tolist()) - {index for index, _ in own}))
        self.of_pairs = slice(len(means), len(means) + len(self.pairs))
        self.size = self.of_pairs.stop + len(self.others)
        self._loadings = [tastes.loading(self.names[i], "inter", j) for i, j in self.pairs]
        locations = [space.names.index(tastes.location_name(name)) for name in self.names]
        self.taste_units = units[locations]
        # About how well one respondent's answers show each taste: a task in a logit has an information of 1/4.
        self.blur = 2 * self.taste_units * (setup.choices.n_respondents / setup.choices.n_tasks) ** 0.5
        self.block = np.flatnonzero([name in correlated for name in self.names])
        self._known: dict[bytes, Floats] = {}  # the pairs at raw parameters, which a step asks for many times
        self.covariance_is_free = len(self.spreads) == len(self.pairs)
        self.free_coordinates = np.concatenate(
            [space.free[self.means], np.ones(self.size - len(means), dtype=bool)]
        )

    def covariances(self, raws: Floats) -> Floats:
        """The pairs, as (point, pair), at raw parameters (point, parameter)."""
        scope, size = self.space.scope(raws.T), len(self.names)
        loadings = np.zeros((len(raws), size, size))
        for (i, j), part in zip(self.pairs, self._loadings, strict=True):
            loadings[:, i, j] = scope.evaluate(part) if part else 0.0
        return np.asarray((loadings @ loadings.swapaxes(1, 2))[:, self.rows, self.partners])

    def coordinates(self, raw: Floats) -> Floats:
        if (key := raw.tobytes()) not in self._known:
            self._known[key] = self.covariances(raw[None])[0]
        return np.concatenate([raw[self.means], self._known[key], raw[list(self.others)]])

    def raw(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`, for a covariance that is free and positive definite."""
        raw, root = self.space.raw(0.0), np.linalg.cholesky(self.as_matrix(coordinates[self.of_pairs]))
        raw[self.means], raw[list(self.others)] = (
            coordinates[: len(self.means)],
            coordinates[self.of_pairs.stop :],
        )
        rests = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1))[
            :, ::-1
        ]  # the length of each row from each column on
        for index in self.spreads:
            parameter = self.space.parameters[index]
            first = self.names.index(parameter.coefficient)
            if parameter.kind == "sigma":
                raw[index] = rests[first, 0]
            else:
                second = self.names.index(parameter.other)
                raw[index] = np.arctan2(root[second, first], rests[second, first + 1])
        return raw

    def as_matrix(self, pairs: Floats) -> Floats:
        matrix = np.zeros((*pairs.shape[:-1], len(self.names), len(self.names)))
        matrix[..., self.rows, self.partners] = matrix[..., self.partners, self.rows] = pairs
        return matrix

    def locations(self, means: Floats) -> Floats:
        """As (respondent, taste)."""
        return self._by_respondent(self._by_column(means))

    def _by_respondent(self, slopes: Floats) -> Floats:
        """Without shifts, all respondents share one row of memory."""
        if len(slopes) == 1:
            return np.broadcast_to(slopes, (len(self.columns), len(self.names)))
        return np.asarray(self.columns @ slopes)

    def mean_squares(self, means: Floats) -> Floats:
        """Of each taste's `locations` over the respondents."""
        slopes = self._by_column(means)
        return np.asarray((self._mean_products @ slopes * slopes).sum(axis=0))

    def _by_column(self, means: Floats) -> Floats:
        slopes = np.zeros((self.columns.shape[1], len(self.names)))
        slopes[self.column_of_mean, self.taste_of_mean] = means
        return slopes

    def move(self, old: Frame, new: Frame) -> Move:
        """From the old frame's z to the new one's."""
        inverse = np.linalg.inv(old.loadings)
        slopes = self._by_column((new.raw - old.raw)[self.means]) @ inverse.T
        return Move(self._by_respondent(slopes), inverse @ new.loadings)

    def frame(self, raw: Floats) -> Frame:
        """The dimensions of z are the covariance's principal axes, so that the narrow ones stand apart."""
        origin, block = self.coordinates(raw), np.ix_(self.block, self.block)
        scaled = self.as_matrix(origin[self.of_pairs]) / np.outer(self.blur, self.blur)
        variances, axes = np.diag(scaled).copy(), np.eye(len(scaled))
        variances[self.block], axes[block] = np.linalg.eigh(scaled[block])
        # The error of carrying the expansion back is the same for each respondent, so it must fall as they grow.
        least = _WIDENING * min(1.0, 1000 / len(self.columns)) ** 0.25
        loadings = self.blur[:, None] * axes * np.sqrt(np.maximum(variances, least))
        origin[self.of_pairs] = (loadings @ loadings.T)[self.rows, self.partners]
        return Frame(
            raw,
            self.locations(raw[self.means]),
            loadings,
            variances < least,
            origin,
            self.whitening(loadings),
        )

    def whitening(self, root: Floats) -> Floats:
        """From a change in the pairs to the change in the covariance of z, where the tastes are `root` @ z."""
        inverse = np.linalg.inv(root)
        return np.asarray(
            (inverse @ self.as_matrix(np.eye(len(self.pairs))) @ inverse.T)[:, self.rows, self.partners].T
        )

    @cached_property
    def _stencil(self) -> tuple[Ints, Ints, Floats]:
        """Each two spreads, and the changes in the raw parameters whose differences give `derivatives`."""
        steps = (_STEP * np.diag(self.units))[self.spreads]
        a, b = np.tril_indices(len(steps))
        both = steps[a] + steps[b]
        return a, b, np.vstack([np.zeros(len(self.units)), steps, -steps, both, -both])

    def derivatives(self, raw: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The coordinates' Jacobian by the free parameters, and the Hessian of `slope` times the coordinates."""
        count, sizes = len(self.spreads), _STEP * self.units[self.spreads]
        a, b, offsets = self._stencil
        here, up, down, both_up, both_down = np.split(
            self.covariances(raw + offsets), np.cumsum([1, count, count, len(a)])
        )
        jacobian, bends = np.zeros((self.size, len(raw))), np.zeros((len(raw), len(raw)))
        jacobian[np.arange(len(self.means)), self.means] = 1
        jacobian[np.arange(self.of_pairs.stop, self.size), list(self.others)] = 1
        jacobian[self.of_pairs, self.spreads] = (up - down).T / (2 * sizes)
        alone = (up + down - 2 * here) @ slope[self.of_pairs]
        second = ((both_up + both_down - 2 * here) @ slope[self.of_pairs] - alone[a] - alone[b]) / (
            2 * sizes[a] * sizes[b]
        )
        bends[self.spreads[a], self.spreads[b]] = bends[self.spreads[b], self.spreads[a]] = second
        free = self.space.free
        return jacobian[:, free], bends[np.ix_(free, free)]
