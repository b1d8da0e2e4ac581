"""A model as the hierarchical sampler sees it: a linear map to the latent tastes, and their likelihood."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import Scope
from choicezoo.inference.bayes.gibbs_kernels import State
from choicezoo.models.bayes.conditional import Conditional
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.small_function import SmallFunction
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import SIGNATURE, Kernel
from choicezoo.models.compiler.nodes import Array, Node, store
from choicezoo.models.integration.integrand import Structure, integrand_of
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.loops import Loops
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

    def __init__(self, rule: Rule, coordinates: Coordinates) -> None:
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

    def use(self, rule: Rule) -> None:
        """Integrate the levels inside a respondent by this rule, in each state that is bound from now on."""
        self.rule = rule
        likelihood = Likelihood(Conditional(self.setup, rule, self.centred))
        self._op, kernels = likelihood.op((0, self.setup.choices.n_respondents)), likelihood.kernels
        self._kernel = None if kernels.obstacle else kernels.kernel(_value_and_slopes, False, self.active)

    def new_state(self) -> State:
        respondents, tastes = self.setup.choices.n_respondents, len(self.varying)
        size, columns = len(self.coordinates.inputs), 1 + len(self.setup.columns)
        buffers = {name: array[0] for name, array in self.function.buffers().items()}
        first, shape = 1 + len(self.space.names), (self.classes, tastes, columns + tastes)
        last = first + int(np.prod(shape))
        rows = tastes + len(self.active)
        return State(
            calls=np.zeros((2, 4), dtype=np.int64),
            point=buffers["inputs"],
            outputs=buffers["outputs"],
            weights=buffers["weights"],
            slope=buffers["gradient"],
            maps=buffers["outputs"][first:last].reshape(shape),
            odds=buffers["outputs"][last:].reshape(self.classes, columns),
            maps_weights=buffers["weights"][first:last].reshape(shape),
            odds_weights=buffers["weights"][last:].reshape(self.classes, columns),
            latent=np.zeros((tastes, respondents)),
            values=np.zeros(respondents),
            slopes=np.zeros((rows, respondents)),
            active=np.array(self.active, dtype=np.int64),
            basis=np.vstack(
                [np.ones(respondents), *self.setup.columns.values(), np.zeros((tastes, respondents))]
            ),
            members=np.zeros((self.classes, respondents)),
            roots=np.repeat(np.eye(tastes)[:, :, None], respondents, axis=2),
            sizes=np.full(respondents, 0.2),
            metrics=np.zeros((2, size, size)),
            steps=np.full(2, 0.3),
            work=np.zeros((7, rows + self.classes + 1, respondents)),
        )

    def bind(self, state: State, errors: list[BaseException]) -> list[Any]:
        """Point the two functions at the state's arrays. Keep what is returned for as long as the state runs.

        A function that is not compiled runs as a callback, and what it raises goes into `errors`.
        """
        rows = {
            "inputs": state.point,
            "outputs": state.outputs,
            "weights": state.weights,
            "gradient": state.slope,
        }
        buffers = {name: row[None] for name, row in rows.items()}
        raw = state.outputs[1 : 1 + len(self.space.names)]
        own = {"parameters": raw, "own": state.latent, "values": state.values, "slopes": state.slopes}
        op, order = self._op, [*range(len(raw), len(raw) + len(self.varying)), *self.active]

        def uncompiled(*_: int) -> None:
            state.values[:], slopes = op.evaluate(raw, state.latent)
            state.slopes[:] = slopes[order]

        functions = (
            (self.function.kernel, buffers, 1, self.function.on(buffers)),
            (self._kernel, op.arrays | own, len(state.values), uncompiled),
        )
        return [_bind(call, *function, errors) for call, function in zip(state.calls, functions, strict=True)]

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


def _value_and_slopes(loops: Loops, active: tuple[int, ...]) -> list[Node]:
    """The slopes are by each respondent's latent tastes, and then by the active parameters."""
    own = [node for name, node in loops.scalars.items() if name.startswith("#inter.")]
    slopes = gradient(loops.value, [*own, *(loops.targets[index] for index in active)])
    return [store(Array("values"), loops.unit, loops.value), *loops.by_unit("slopes", slopes)]


def _bind(
    call: np.ndarray,
    kernel: Kernel | None,
    arrays: dict[str, Floats],
    count: int,
    uncompiled: Callable[[int, int], None],
    errors: list[BaseException],
) -> list[Any]:
    if kernel is None:

        def guarded(*_: Any) -> int:
            try:
                if not errors:
                    uncompiled(0, count)
            except BaseException as error:  # machine code cannot pass it on
                errors.append(error)
            return 0

        callback = SIGNATURE(guarded)
        call[:] = ctypes.cast(callback, ctypes.c_void_p).value, 0, count, 0
        return [callback]
    kernel.on(arrays)  # which checks their types
    table = np.array([arrays[array.name].ctypes.data for array in kernel.arrays], dtype=np.intp)
    scratch = np.empty(SIGNATURE(kernel.address)(table.ctypes.data, 0, count, None) + 1, dtype=np.uint8)
    call[:] = kernel.address, table.ctypes.data, count, scratch.ctypes.data
    return [kernel, arrays, table, scratch]
