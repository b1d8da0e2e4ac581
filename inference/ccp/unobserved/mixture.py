"""The likelihood when each unit has a permanent type that the data do not show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Name
from choicezoo.inference.ccp.estimators.full import solver_name, with_transitions
from choicezoo.inference.ccp.first_stage.correction import corrections
from choicezoo.inference.ccp.objectives import centred
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.valuation import Valuation
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import maximise
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares


class TypeLogit:
    """The probability of each type before a unit's choices are seen."""

    def __init__(self, setup: Setup) -> None:
        model, panel = setup.model, setup.sample.panel
        assert model.types is not None
        rows, columns = panel.rows[panel.first], [np.ones(len(panel.weights))]
        for name in model.types.shifts:
            panel.table.require(name, "[types] shifts")
            columns.append(evaluate(Name(name), panel.table, rows, "[types] shifts"))
        types, names = len(model.type_offsets), model.parameters[len(model.structural) :]
        design = np.einsum("ab,qn->aqbn", np.eye(types)[1:], columns).reshape(len(names), types, -1)
        free = np.array([name not in model.hold for name in names])
        self._offset = np.tensordot([model.hold.get(name, 0.0) for name in names], design, 1)
        self._design = design[free]
        self.start = np.array([model.start.get(name, 0.0) for name in names])[free]
        sizes = np.sqrt((self._design**2).sum(axis=1).mean(axis=1))
        self.units = 1 / np.where(sizes > 0, sizes, 1.0)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """Log probabilities as (type, unit), and their slopes as (parameter, type, unit)."""
        log_prior = log_shares(self._offset + np.tensordot(point, self._design, 1))
        return log_prior, centred(self._design, np.exp(log_prior))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Bayes' rule at one point.

    log_p: (choice, cell), with slopes `cell_scores`. prior, types: (type, unit), before and after the choices.
    type_scores: (parameter, type, unit), the scores that a unit would have if its type were seen.
    """

    value: float
    log_p: Floats
    cell_scores: Floats
    prior: Floats
    types: Floats
    type_scores: Floats

    @cached_property
    def unit_scores(self) -> Floats:
        return np.asarray(np.einsum("kan,an->nk", self.type_scores, self.types))


class Mixture:
    """A function of the free structural parameters and then those of the type probabilities.

    `fixed` is a mask of cells and the (choice, cell) log probabilities to use there in place of the model's.
    """

    def __init__(self, setup: Setup, valuation: Valuation) -> None:
        self.setup, self.valuation, self.types = setup, valuation, TypeLogit(setup)
        self.sample, self.weights, self.count = setup.sample, setup.sample.panel.weights, len(setup.free)
        self.units = np.append(setup.units, self.types.units)
        self.fixed: tuple[np.ndarray, Floats] | None = None

    def __call__(self, point: Floats) -> Evaluation:
        found = self.posterior(point)
        report(f"log-likelihood {found.value:.3f}")
        scores = found.unit_scores
        return Evaluation(found.value, self.weights @ scores, (scores.T * self.weights) @ scores)

    def posterior(self, point: Floats) -> Posterior:
        values = self.valuation(point[: self.count])
        log_p = log_shares(values[0])
        cell_scores = centred(values[1:], np.exp(log_p))
        if self.fixed is not None:
            cells, given = self.fixed
            log_p[:, cells], cell_scores[:, :, cells] = given[:, cells], 0.0
        log_prior, prior_scores = self.types(point[self.count :])
        joint = log_prior + self.by_type(log_p[None])[0]
        log_types = log_shares(joint)
        value = float(self.weights @ (joint - log_types)[0])
        type_scores = np.concatenate([self.by_type(cell_scores), prior_scores])
        return Posterior(value, log_p, cell_scores, np.exp(log_prior), np.exp(log_types), type_scores)

    def by_type(self, scores: Floats) -> Floats:
        """(column, choice, cell) added up over each unit's rows, as (column, type, unit)."""
        sums = [self.sample.visits @ column.ravel() for column in scores]
        return np.reshape(sums, (len(scores), len(self.sample.slot), len(self.weights)))

    def start(self, blind: Floats) -> Floats:
        """A start from a fit that is `blind` to the types. That is a saddle point, so the types are moved apart.

        Coefficients that part the types start above 0, unless [start] gives them. That fixes their labels.
        """
        given = self.setup.model.start
        point = np.array([given.get(name, value) for name, value in zip(self.setup.free, blind, strict=True)])
        flows = self.setup.problem.payoffs(point)
        slopes = flows.mixed(flows.terms(self.sample.periods, self.sample.states))[1:][:, :, self.sample.cell]
        parting = np.ptp(slopes, axis=2).any(axis=(1, 2)) & [name not in given for name in self.setup.free]
        # Unequal nudges, since each type may have a coefficient of its own.
        point += 0.5 * self.setup.units * parting * np.cumsum(parting) / max(int(parting.sum()), 1)
        return np.append(point, self.types.start)

    def corrections(
        self, point: Floats, found: Posterior, type_scores: Floats, cell_scores: Floats
    ) -> Floats:
        """Each unit's effect, through the estimated transitions, on equations with these scores."""
        sample, p = self.sample, np.exp(found.log_p)
        if self.setup.transitions.estimated is None:
            return np.zeros((len(self.weights), len(type_scores)))
        # A change in the values moves the choices' scores, and also the posterior that weights them.
        surprise = centred(type_scores, found.types) * found.types * self.weights
        slopes = np.reshape([column.ravel() @ sample.visits for column in surprise], (-1, *p.shape))
        slopes -= p * (
            slopes.sum(axis=1, keepdims=True) + cell_scores * sample.counts(found.types).sum(axis=0)
        )
        if self.fixed is not None:
            slopes[:, :, self.fixed[0]] = 0.0
        effects = corrections(self.valuation, point[: self.count], slopes, self.setup.transitions)
        return sum_by(sample.panel.unit, effects)


def full_mixture(setup: Setup) -> Estimate:
    """Maximum likelihood, with the model solved at each trial value and the types summed out."""
    mixture = Mixture(setup, Valuation(setup.sample, setup.problem))
    optimum = maximise(mixture, mixture.start(setup.start()), mixture.units, iterations=setup.iterations)
    found = mixture.posterior(optimum.point)
    padded = np.concatenate([found.cell_scores, np.zeros((len(mixture.types.start), *found.log_p.shape))])
    effects = mixture.corrections(optimum.point, found, found.type_scores, padded)
    return Estimate(
        f"maximum likelihood ({solver_name(setup)})",
        optimum,
        (found.unit_scores * mixture.weights[:, None] + effects) @ optimum.inverse,
        with_transitions(optimum.inverse, effects),
        posterior=found.types,
        statistics={"log_likelihood": found.value * setup.sample.panel.scale},
    )
