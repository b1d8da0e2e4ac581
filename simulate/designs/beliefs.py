"""The parameter values that a design is made for, and the draws that evaluate its information."""

import numpy as np
from scipy.special import ndtri

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.results.result import assumed_values
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.keys import by_parameter
from choicezoo.models.slopes import TermSlopes
from choicezoo.models.specification.space import Space
from choicezoo.simulate.designs.graph_information import FromGraph
from choicezoo.simulate.designs.information import Information, Logit, Panel, finite
from choicezoo.simulate.designs.plan import spread_of
from choicezoo.simulate.designs.profiles import Profiles


class Beliefs:
    """`raw` are the assumed values. `wanted` are the parameters that the experiment is to measure."""

    def __init__(self, profiles: Profiles, parameters: object = None) -> None:
        model, prior, self.profiles = profiles.model, profiles.plan.prior, profiles
        self.space, self.terms = (space := Space(model)), profiles.terms
        parameters = assumed_values(parameters)
        where = "the assumed values, from [start]" if parameters is None else "the assumed values"
        self.raw = space.from_reported(model.start if parameters is None else parameters, where)
        self.prior = {
            name: spread_of(name, x) for name, x in by_parameter("[prior]", prior, space.names).items()
        }
        kinds = dict(zip(space.names, space.kinds, strict=True))
        for name in self.prior:
            if kinds[name] == "correlation" or name in model.hold:
                raise InputError(f"[prior] {name}: a correlation or a held parameter cannot have a prior.")
        zero = {
            name for name, x in zip(space.names, self.raw, strict=True) if kinds[name] == "sigma" and x == 0
        }
        flat = {(p.coefficient, p.level) for p in space.parameters if p.name in zero}
        self.silent = [
            p.name
            for p in space.parameters
            if p.name not in model.hold
            and (
                p.name in zero
                or (p.kind == "correlation" and flat & {(p.coefficient, p.level), (p.other, p.level)})
            )
        ]
        if clash := [name for name in self.prior if name in zero]:
            raise InputError(f"[prior] {clash[0]}: its assumed value is 0. Assume a value within the prior.")
        free = np.array(space.names)[space.free]
        self.wanted = [str(name) for name in free if name not in self.silent]
        self.locations = [name for name in self.wanted if kinds[name] == "location"]
        if not self.wanted:
            raise InputError("every parameter is held, so the design has nothing to measure.")
        self.random = [name for name in model.tastes.varying("inter") if (name, "inter") not in flat]
        self.simulates = bool(self.random if profiles.plain else model.tastes.all_draws)

    def drawn(self, count: int, seed: int) -> Floats:
        """`count` draws from the prior as (parameter, belief, 1), or the assumed values if there is none."""
        if not self.prior or not count:
            return self.raw[:, None, None]
        raw = np.repeat(self.raw[:, None, None], count, axis=1)
        cube = Sobol().uniforms(Streams(np.array([2**40]), seed), count, len(self.prior))[:, 0, :, None]
        for (name, spread), u in zip(self.prior.items(), cube, strict=True):
            at = self.space.names.index(name)
            raw[at] = raw[at] + spread[0] * ndtri(u) if len(spread) == 1 else spread[0] + np.ptp(spread) * u
        return raw

    @property
    def medians(self) -> dict[str, Floats]:
        """One draw for each level, at which every coefficient is at its median."""
        return {level: 0 * normals for level, normals in self.normals(1, 1, 0).items()}

    def normals(
        self, between: int, within: int, seed: int, points: PointSet | None = None
    ) -> dict[str, Floats]:
        """Draws of the tastes that vary between respondents and within them, as (draw, dimension)."""
        found, tastes = {}, self.space.model.tastes
        for stream, (level, count) in enumerate({"inter": between, "intra": within}.items()):
            if dimensions := len(tastes.draws(level)):
                cube = (points or Sobol()).uniforms(Streams(np.array([stream]), seed), count, dimensions)
                found[level] = _standardised(_normals(cube[:, 0].T))
        return found

    def logit(self, raw: Floats) -> Information:
        """The plain logit in the locations alone, with every coefficient at its median."""
        if not self.locations:
            raise InputError("the logit criterion measures the means, and all of them are held.")
        if not self.profiles.plain:
            return self._from_graph(raw, self.locations, self.medians, 256, 0)
        terms = TermSlopes(self.space, self.terms, self.locations)
        draws, shape = self._named(np.zeros((len(self.random), raw.shape[1], 1))), (raw.shape[1], 1)
        by_term = np.eye(len(self.terms))[:, terms.link_term]
        slopes = by_term @ (terms.slopes(raw, draws, shape) * terms.incidence)
        return Logit(finite(terms.values(raw, draws, shape)), finite(slopes))

    def panel(
        self, raw: Floats, tasks: int, inner: tuple[PointSet, int, int], outer: tuple[PointSet, int, int]
    ) -> Panel:
        """`inner` and `outer` are the (points, size, seed) of the score's integrals and of the sequences."""
        terms = TermSlopes(self.space, self.terms, self.wanted)
        count = len(self.random)
        beliefs = raw.shape[1]
        cube = inner[0].uniforms(Streams(np.arange(beliefs), inner[2]), inner[1], count)
        draws, shape = self._named(_normals(cube)), (beliefs, inner[1])
        cube = outer[0].uniforms(Streams(beliefs + np.arange(beliefs), outer[2]), outer[1], count + tasks)
        return Panel(
            finite(terms.values(raw, draws, shape)),
            finite(terms.slopes(raw, draws, shape)),
            terms.link_term,
            terms.incidence,
            finite(terms.values(raw, self._named(_normals(cube[:count])), (beliefs, outer[1]))),
            cube[count:].swapaxes(0, 1),
        )

    def own(
        self, raw: Floats, tasks: int, points: PointSet, draws: int, sequences: int, seed: int
    ) -> Information:
        """The information of the model as it stands."""
        if not self.profiles.plain:
            normals = self.normals(draws, max(round(2 * draws**0.5), 32), seed, points)
            share = max(sequences // len(self.profiles.plan.kinds), min(sequences, 256))
            return self._from_graph(raw, self.wanted, normals, share, seed)
        if not self.random:
            return self.logit(raw)
        return self.panel(raw, tasks, (points, draws, seed), (points, sequences, seed))

    def _from_graph(
        self, raw: Floats, wanted: list[str], normals: dict[str, Floats], sequences: int, seed: int
    ) -> FromGraph:
        plan, beliefs = self.profiles.plan, raw.shape[1]
        streams = Streams(2 + np.arange(beliefs * len(plan.kinds)), seed)
        cube = np.moveaxis(Sobol().uniforms(streams, sequences, 1 + plan.tasks), 0, 2)
        places = np.array([self.space.names.index(name) for name in wanted])
        return FromGraph(
            self.profiles, raw[:, :, 0].T, places, normals, cube.reshape(beliefs, -1, *cube.shape[1:])
        )

    def _named(self, normals: Floats) -> dict[str, Floats]:
        tastes, given = self.space.model.tastes, dict(zip(self.random, normals, strict=True))
        pairs = zip(tastes.varying("inter"), tastes.draws("inter"), strict=True)
        return {draw: given.get(name, np.zeros(1)) for name, draw in pairs}


def _normals(uniforms: Floats) -> Floats:
    return np.asarray(ndtri(np.clip(uniforms, 2.0**-53, 1 - 2.0**-53)))


def _standardised(normals: Floats) -> Floats:
    """With a mean of 0 and the identity as covariance, if they are enough. An error in those passes for information."""
    if len(normals) < 2 * normals.shape[1]:
        return normals
    centred = normals - normals.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(centred))
    return np.asarray(centred @ (vectors / np.sqrt(values)) @ vectors.T)
