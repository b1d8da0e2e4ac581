"""A dynamic model's posterior: its `pm.Model`, and the groups of the DataTree that a sampler's trace leads to."""

from collections.abc import Mapping
from copy import copy

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.stored import JsonObject
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.ccp.bayes.op import DynamicLikelihood
from choicezoo.inference.ccp.bayes.priors import LogPrior
from choicezoo.inference.ccp.objectives import added
from choicezoo.inference.ccp.report import common_fields
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.unobserved.mixture import MOST_JOINT, Mixture, Posterior
from choicezoo.inference.ccp.unobserved.starts import STARTS, first_of_the_best, starting_points
from choicezoo.inference.ccp.valuation.recursions import Valuation
from choicezoo.inference.optimisation.climb import climb
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.model import DynamicLogit

# No coefficient can have these names, since they hold a space.
_MOVES, _LIKELIHOOD = "transition parameters", "log likelihood"
_ITERATIONS = 400


class DynamicPosterior:
    """The payoffs and the estimated transitions are sampled together. `mode` is a point near the highest mode.

    `curvature` is a guess at minus the Hessian of the log posterior there.
    """

    def __init__(self, model: DynamicLogit, table: TableLike, seed: int) -> None:
        with np.errstate(all="ignore"):
            self.setup = setup = Setup(model, table, _ITERATIONS)
            joint = len(setup.transitions.point) <= MOST_JOINT
            self.mixture = mixture = Mixture(setup, Valuation(setup.sample, setup.problem), joint)
            if not mixture.names:
                raise InputError("every parameter is held, so there is nothing to sample.")
            self.prior = LogPrior(model, mixture.names, mixture.units)
            setup.given |= self.prior.inside(starting_points(mixture, 1, seed)[0])
            starts, objective = (
                starting_points(mixture, STARTS if model.types else 1, seed),
                added(mixture, self.prior),
            )
            ends = [climb(objective, point, mixture.units, 1e-2, _ITERATIONS) for point in starts]
            self.mode, top = ends[first_of_the_best([it.value if it.finite else -np.inf for _, it in ends])]
            if not top.finite:
                raise InputError(
                    "the posterior is not finite at the start values. Check [priors], or give some in [start]."
                )
            self.curvature = mixture.information(self.mode, mixture.posterior(self.mode))
            self.curvature += self.prior(self.mode).curvature + np.diag(1e-2 / mixture.units**2)

    def pymc_model(self) -> pm.Model:
        count = len(self.mixture.names)
        with pm.Model(model=None) as built:
            variables = self.prior.random_variables()
            parts = [pt.stack(list(variables.values()))]
            if self.mixture.joint:  # their priors are part of the Op
                parts.append(pm.Flat(_MOVES, shape=len(self.mode) - count, initval=self.mode[count:]))
            pm.Potential(_LIKELIHOOD, DynamicLikelihood(self.log_likelihood)(pt.concatenate(parts))[0])
        for (name, variable), value in zip(variables.items(), self.mode, strict=False):
            # A mode can lie on the edge of a prior's range, where the sampler's coordinates are infinite.
            middle = self.prior.middle(name) if built.rvs_to_transforms[variable] else value
            built.set_initval(variable, value + 1e-2 * (middle - value))
        return built

    def point(self, values: Mapping[str, Floats] | xr.Dataset) -> Floats:
        """The `pm.Model`'s variables, by name, as one vector. Any leading axes are kept."""
        named = np.stack([values[name] for name in self.mixture.names], axis=-1)
        return np.concatenate([named, values[_MOVES]], axis=-1) if self.mixture.joint else named

    def groups(
        self, trace: xr.DataTree, seed: int, predictive: bool
    ) -> tuple[dict[str, xr.Dataset], JsonObject]:
        """The DataTree's groups, and what a result needs besides them."""
        setup, mixture, sampled = self.setup, self.mixture, trace["posterior"].to_dataset()
        transitions, panel, count = setup.transitions, setup.sample.panel, len(mixture.names)
        shape, random = (sampled.sizes["chain"], sampled.sizes["draw"]), np.random.default_rng([seed, 5])
        points = self.point(sampled).reshape(shape[0] * shape[1], -1)

        def dataset(values: Mapping[str, ArrayLike], **coords: np.ndarray) -> xr.Dataset:
            sizes, dimensions = (*shape, *map(len, coords.values())), ("chain", "draw", *coords)
            variables = {name: (dimensions, np.reshape(x, sizes)) for name, x in values.items()}
            return xr.Dataset(variables, {"chain": sampled["chain"], "draw": sampled["draw"], **coords})

        by_unit, predicted = list[Floats](), list[np.ndarray]()
        types = np.zeros((len(setup.model.type_offsets), len(panel.weights)))
        for point in points:
            report(f"Units' log-likelihoods: {len(by_unit):,} of {len(points):,} draws")
            found = self._at(point)
            by_unit.append(self._of_choices(point, found) * panel.weights)
            types += found.types / len(points)
            if predictive:
                predicted += [self._choices(found.types, found.log_p, random)]
        groups = {
            "posterior": sampled[mixture.names],
            "sample_stats": trace["sample_stats"].to_dataset().drop_attrs(),
        }
        groups["log_likelihood"] = dataset({"choices": by_unit}, unit=np.array(panel.labels, dtype=str))
        factors = {}
        for place, (name, part) in enumerate(transitions.parts.items() if mixture.joint else ()):
            estimated = transitions.estimated[name]
            numbers = [estimated.numbers(point[count:][part])[estimated.places] for point in points]
            groups[f"transitions/{place}"] = dataset({"numbers": numbers}, place=estimated.places)
            factors[name] = [estimated.labels.get(it, "") for it in estimated.places.tolist()]
        if predictive:
            rows, prior = panel.rows[setup.sample.rows], self._prior_points(points, random)
            groups["prior"] = dataset(dict(zip(mixture.names, prior.T, strict=False)))
            before = [self._choices(it.prior, it.log_p, random) for it in map(self._at, prior)]
            groups["prior_predictive"] = dataset({"choice": before}, row=rows)
            groups["posterior_predictive"] = dataset({"choice": predicted}, row=rows)
            groups["observed_data"] = xr.Dataset({"choice": ("row", setup.sample.choice)}, {"row": rows})
        moved = points[:, count:].mean(axis=0) if mixture.joint else None
        warnings = []
        if len(transitions.point) > MOST_JOINT:
            warnings.append(
                f"The transitions have {len(transitions.point):,} parameters, above the limit of {MOST_JOINT} for "
                "sampling them. They are held at their estimates, so the posterior leaves out their error."
            )
        posterior = types if setup.model.types else None
        fields = common_fields(setup, None, {"n_parameters": count}, {}, warnings, None, posterior, moved)
        own = {"model": setup.model.to_dict(), "priors": self.prior.descriptions, "factors": factors}
        return groups, {**fields, **own}

    def _at(self, point: Floats) -> Posterior:
        """Each call works on copies, so that its digits do not depend on the calls before it."""
        mixture = copy(self.mixture)
        mixture.valuation = copy(mixture.valuation)
        with np.errstate(all="ignore"):
            return mixture.posterior(point)

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient, with the log prior of any transitions that are sampled."""
        found = self._at(point)
        return found.value + found.penalty.value, found.gradient

    def _of_choices(self, point: Floats, found: Posterior) -> Floats:
        """Each unit's log-likelihood, less that of its moves if they do not depend on its type."""
        transitions, values = self.setup.transitions, found.by_unit
        for name, part in transitions.parts.items() if self.mixture.joint and not transitions.by_type else ():
            estimated = transitions.estimated[name]
            moves = estimated.visits @ estimated.log_chances(point[len(self.mixture.names) :][part])[0]
            values = values - moves[: len(values)]
        return values

    def _choices(self, types: Floats, log_p: Floats, random: np.random.Generator) -> np.ndarray:
        """A choice for each row in its observed state, after a type is drawn for each unit."""
        sample = self.setup.sample
        drawn = (random.random(types.shape[1]) >= types.cumsum(axis=0)[:-1]).sum(axis=0)
        sums = np.exp(log_p).cumsum(axis=0)[:-1, sample.cell[drawn[sample.unit], np.arange(len(sample.unit))]]
        return np.asarray((random.random(len(sample.unit)) >= sums).sum(axis=0), dtype=np.int32)

    def _prior_points(self, points: Floats, random: np.random.Generator) -> Floats:
        """Draws of the named parameters from their priors, beside the posterior's of the transitions."""
        with pm.Model(model=None):
            variables = list(self.prior.random_variables().values())
        drawn = np.transpose(pm.draw(variables, len(points), random_seed=random, mode="FAST_COMPILE"))
        return np.hstack([drawn, points[:, len(variables) :]])
