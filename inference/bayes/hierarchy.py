"""A model as the hierarchical sampler sees it: a linear map to the latent tastes, and their likelihood."""

from functools import partial

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from choicezoo.data.expressions.tree import Scope
from choicezoo.inference.bayes.bound_call import BoundCall
from choicezoo.inference.bayes.gibbs_state import State, places_for
from choicezoo.inference.bayes.given_tastes import GivenTastes
from choicezoo.models.bayes.conditional import Conditional
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.small_function import SmallFunction
from choicezoo.models.compiler.aligned import aligned_zeros
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.integrand import Structure, integrand_of
from choicezoo.models.integration.rule import Rule
from choicezoo.models.tensors import TENSOR, Tensor


class Hierarchy:
    """The compiled parts that all chains share.

    Attributes
    ----------
    centred
        The coefficients whose latent taste is sampled. For the others, such as uniform ones, it is their normal.
    classes
        How many classes the sampler draws a respondent's from. That is for a mixture of normals, where a class is
        only a distribution of tastes. Any other classes are summed over in the likelihood, and this is 1.
    active
        The raw parameters that the likelihood depends on, given the latent tastes.
    movable
        For each coordinate, whether the likelihood does not depend on it, so that the centred move may change it.
    """

    def __init__(self, rule: AdaptiveRule, coordinates: Coordinates) -> None:
        self.setup, self.coordinates, self.space = rule.setup, coordinates, coordinates.priors.space
        model = self.setup.model
        self.varying, coefficients = model.tastes.varying("inter"), model.tastes.coefficients
        self.centred = tuple(name for name in self.varying if coefficients[name].shape == "z")
        self.classes, self.active = model.classes, self._depends_on(rule, with_shares=False)
        if not model.latent_classes.exchangeable or any(
            self.space.parameters[index].group is not None for index in self.active
        ):
            self.centred = tuple(name for name in self.centred if not coefficients[name].by_class)
            self.classes, self.active = 1, self._depends_on(rule, with_shares=True)
        raw = list(coordinates.raw.values())
        needed = set(ancestors([raw[index] for index in self.active]))
        self.movable = np.array([x not in needed for x in coordinates.inputs])
        scopes = [
            Scope(self.space.values(raw, group), model.tastes.definitions(), TENSOR)
            for group in range(self.classes)
        ]
        maps = [x for scope in scopes for name in self.varying for x in self._map_row(scope, name)]
        odds = [x for group in range(self.classes) for x in self._odds_row(group)]
        self.function = SmallFunction(coordinates.inputs, [coordinates.log_density, *raw, *maps, *odds])
        self.use(rule)

    def use(self, rule: AdaptiveRule) -> None:
        """Integrate the levels inside a respondent by this rule, in each state that is bound from now on."""
        self.rule, self.likelihood = rule, GivenTastes(rule, self.centred, self.active)

    def new_state(self) -> State:
        respondents, tastes = self.setup.choices.n_respondents, len(self.varying)
        places = places_for(respondents)
        size, columns = len(self.coordinates.inputs), 1 + len(self.setup.columns)
        buffers = {name: array[0] for name, array in self.function.buffers().items()}
        first, shape = 1 + len(self.space.names), (self.classes, tastes, columns + tastes)
        last = first + int(np.prod(shape))
        rows = tastes + len(self.active)
        basis, roots = aligned_zeros(columns + tastes, places), aligned_zeros(tastes * tastes, places)
        roots[:: tastes + 1] = 1.0
        basis[:columns, :respondents] = [np.ones(respondents), *self.setup.columns.values()]
        return State(
            calls=np.zeros((3, 4), dtype=np.int64),
            order=np.arange(respondents),
            point=buffers["inputs"],
            outputs=buffers["outputs"],
            weights=buffers["weights"],
            slope=buffers["gradient"],
            maps=buffers["outputs"][first:last].reshape(shape),
            odds=buffers["outputs"][last:].reshape(self.classes, columns),
            maps_weights=buffers["weights"][first:last].reshape(shape),
            odds_weights=buffers["weights"][last:].reshape(self.classes, columns),
            latent=aligned_zeros(tastes, places),
            values=aligned_zeros(places),
            slopes=aligned_zeros(rows, places),
            active=np.array(self.active, dtype=np.int64),
            basis=basis,
            members=aligned_zeros(self.classes, places),
            roots=roots,
            sizes=np.full(places, 0.2),
            metrics=np.zeros((2, size, size)),
            steps=np.full(2, 0.3),
            work=aligned_zeros(7, rows + self.classes + 1, places),
        )

    def bind(self, state: State, errors: list[BaseException], *, single: bool = False) -> list[BoundCall]:
        """Point the compiled functions at the state's arrays. Keep what is returned for as long as the state runs.

        A function that is not compiled runs as a callback, and what it raises goes into `errors`.
        """
        new_places = np.argsort(state.order)[self.likelihood.order]
        for array in (state.order, state.basis, state.members, state.roots, state.sizes):
            array[..., : len(new_places)] = array[..., new_places]
        rows = {
            "inputs": state.point,
            "outputs": state.outputs,
            "weights": state.weights,
            "gradient": state.slope,
        }
        buffers = {name: row[None] for name, row in rows.items()}
        if self.function.kernel is None:
            to_maps = BoundCall.in_python(partial(self.function.on(buffers), 0, 1), errors)
        else:
            to_maps = BoundCall.compiled(self.function.kernel, buffers, 1)
        bound = [to_maps, *self.likelihood.on(state, errors, single=single)]
        state.calls[:] = [function.numbers for function in bound]
        return bound

    def _depends_on(self, rule: Rule, *, with_shares: bool) -> tuple[int, ...]:
        integrand = integrand_of(Structure.of(Conditional(self.setup, rule, self.centred)))
        rows = [x for factor in integrand.factors for x in factor.log_probabilities]
        used = set(ancestors([*rows, *(integrand.log_shares if with_shares else ())]))
        return tuple(
            index for index, name in enumerate(self.space.names) if integrand.inputs[f"@{name}"] in used
        )

    def _map_row(self, scope: Scope, name: str) -> list[Tensor]:
        tastes = self.setup.model.tastes
        if name not in self.centred:
            return [_number(0)] * (1 + len(self.setup.columns)) + [_number(x == name) for x in self.varying]
        shifts = {f"${column}": scope[f"@{name}.{column}"] for column in tastes.coefficients[name].shifts}
        loadings = (tastes.loading(name, "inter", index) for index in range(len(self.varying)))
        return [
            scope[f"@{tastes.location_name(name)}"],
            *(shifts.get(column, _number(0)) for column in self.setup.columns),
            *(_number(0) if part is None else scope.evaluate(part) for part in loadings),
        ]

    def _odds_row(self, group: int) -> list[Tensor]:
        names = [
            f"share[{group + 1}]",
            *(f"share[{group + 1}].{column[1:]}" for column in self.setup.columns),
        ]
        return [self.coordinates.raw.get(name, _number(0)) for name in names]


def _number(value: float) -> Tensor:
    return pt.constant(np.float64(value))
