"""The likelihood of each unit's history, with any permanent type that the data do not show summed out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Name
from choicezoo.inference.ccp.correction import Correction
from choicezoo.inference.ccp.objectives import centred, inner
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.valuation.recursions import Valuation
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares

# Each parameter of the transitions that is estimated along with the payoffs adds a column to every value.
MOST_JOINT = 300


class TypeLogit:
    """The probability of each type before a unit's choices are seen. A model without [types] has one."""

    def __init__(self, setup: Setup) -> None:
        model, panel = setup.model, setup.sample.panel
        rows, columns = panel.rows[panel.first], [np.ones(len(panel.weights))]
        for name in model.types.shifts if model.types else ():
            panel.table.require(name, "[types] shifts")
            columns.append(evaluate(Name(name), panel.table, rows, "[types] shifts"))
        types, names = len(model.type_offsets), model.parameters[len(model.structural) :]
        design = np.einsum("ab,qn->aqbn", np.eye(types)[1:], columns).reshape(len(names), types, len(rows))
        free = np.array([name not in model.hold for name in names], dtype=bool)
        self._offset = np.tensordot([model.hold.get(name, 0.0) for name in names], design, 1)
        self._design, self.names = design[free], [name for name in names if name not in model.hold]
        sizes = np.sqrt((self._design**2).sum(axis=1).mean(axis=1))
        self.units = 1 / np.where(sizes > 0, sizes, 1.0)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """Log probabilities as (type, unit), and their slopes as (parameter, type, unit)."""
        log_prior = log_shares(self._offset + np.tensordot(point, self._design, 1))
        return log_prior, centred(self._design, np.exp(log_prior))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Bayes' rule at one point.

    by_unit: (unit,), the log-likelihoods. log_p: (choice, cell), with slopes `cell_scores` in the structural
    parameters. prior, types: (type, unit), before and after the unit's history. type_scores: (parameter, type, unit),
    the scores that a unit would have if its type were seen. `penalty` is the transitions' log prior, with its slopes.
    """

    by_unit: Floats
    weights: Floats
    log_p: Floats
    cell_scores: Floats
    prior: Floats
    types: Floats
    type_scores: Floats
    penalty: Evaluation

    @property
    def value(self) -> float:
        return float(self.weights @ self.by_unit)

    @cached_property
    def unit_scores(self) -> Floats:
        return np.asarray(np.einsum("kan,an->nk", self.type_scores, self.types))

    @property
    def gradient(self) -> Floats:
        return np.asarray(self.weights @ self.unit_scores + self.penalty.gradient)


class Mixture:
    """A function of the free structural parameters and those of the type probabilities, which have `names`.

    If it is `joint`, the parameters of the estimated transitions follow, and the likelihood includes the moves. That
    is the default where they depend on the type. `fixed` is a mask of cells and the (choice, cell) log probabilities
    to use there in place of the model's.
    """

    def __init__(self, setup: Setup, valuation: Valuation, joint: bool = False) -> None:
        self.setup, self.valuation, self.types = setup, valuation, TypeLogit(setup)
        self.sample, self.weights, self.count = setup.sample, setup.sample.panel.weights, len(setup.free)
        self.names, transitions = [*setup.free, *self.types.names], setup.transitions
        self.joint = (joint or transitions.by_type) and len(transitions.point) > 0
        if self.joint and len(transitions.point) > MOST_JOINT:
            raise InputError(
                f"the transitions depend on the type and have {len(transitions.point):,} parameters, above the limit "
                f'of {MOST_JOINT}. Use fewer groups in given, or the law "ar1" or "counter".'
            )
        self.units = np.concatenate([setup.units, self.types.units, transitions.units if self.joint else []])
        self.fixed: tuple[np.ndarray, Floats] | None = None
        self._moved_to: bytes | None = None

    def __call__(self, point: Floats) -> Evaluation:
        found = self.posterior(point)
        report(f"log-likelihood {found.value:.3f}")
        curvature = (found.unit_scores.T * self.weights) @ found.unit_scores + found.penalty.curvature
        return Evaluation(found.value + found.penalty.value, found.gradient, curvature)

    def posterior(self, point: Floats) -> Posterior:
        count, named = self.count, len(self.names)
        if self.joint and point[named:].tobytes() != self._moved_to:
            self.valuation.move_by(*self.setup.transitions.at(point[named:]))
            self._moved_to = point[named:].tobytes()
        values = self.valuation(point[:count])
        log_p = log_shares(values[0])
        cell_scores = centred(values[1:], np.exp(log_p))
        if self.fixed is not None:
            cells, given = self.fixed
            log_p[:, cells], cell_scores[:, :, cells] = given[:, cells], 0.0
        log_prior, prior_scores = self.types(point[count:named])
        by_type = self.by_type(np.concatenate([log_p[None], cell_scores]))
        joint = log_prior + by_type[0] + self.setup.transitions.evidence
        type_scores = np.zeros((len(point), *joint.shape))
        type_scores[:count], type_scores[count:named] = by_type[1 : count + 1], prior_scores
        type_scores[named : named + len(cell_scores) - count] = by_type[count + 1 :]
        penalty = self._add_moves(point, joint, type_scores)
        log_types = log_shares(joint)
        return Posterior(
            joint.max(axis=0) - log_types.max(axis=0),
            self.weights,
            log_p,
            cell_scores[:count],
            np.exp(log_prior),
            np.exp(log_types),
            type_scores,
            penalty,
        )

    def gradient(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient and the posterior's (choice, cell) counts, for less work than each unit's scores take."""
        if self.joint:
            found = self.posterior(point)
            return found.gradient, self.sample.counts(found.types)
        values, pull_back = self.valuation.linearised(point[: self.count])
        log_p, explained = log_shares(values), 1.0 if self.fixed is None else ~self.fixed[0]
        if self.fixed is not None:
            log_p = np.where(*self.fixed, log_p)
        log_prior, prior_scores = self.types(point[self.count :])
        types = np.exp(log_shares(log_prior + self.by_type(log_p[None])[0] + self.setup.transitions.evidence))
        counts = self.sample.counts(types)
        structural = pull_back((counts - counts.sum(axis=0) * np.exp(log_p)) * explained)
        return np.append(structural, np.tensordot(prior_scores, types * self.weights, 2)), counts

    def gradients(self, points: Floats) -> Floats:
        """What the optimiser differences for a Hessian."""
        return np.array([self.gradient(point)[0] for point in points])

    def by_type(self, scores: Floats) -> Floats:
        """(column, choice, cell) added up over each unit's rows, as (column, type, unit)."""
        sums = [self.sample.visits @ column.ravel() for column in scores]
        return np.reshape(sums, (len(scores), len(self.sample.slot), len(self.weights)))

    def information(self, point: Floats, found: Posterior) -> Floats:
        """The information that there would be if the types were seen, leaving out the choices' on the transitions."""
        visits, shares = (
            self.sample.counts(found.types).sum(axis=0),
            found.type_scores[self.count : len(self.names)],
        )
        blocks = [
            inner(found.cell_scores * (visits * np.exp(found.log_p)), found.cell_scores),
            inner(shares * (found.prior * self.weights), shares),
        ]
        for name, part in self.setup.transitions.parts.items() if self.joint else ():
            estimated = self.setup.transitions.estimated[name]
            scores = estimated.log_chances(point[len(self.names) :][part])[1]
            blocks.append(scores.T * ((found.types * self.weights).ravel() @ estimated.visits) @ scores)
        return np.asarray(linalg.block_diag(*(it for it in blocks if it.size)) + found.penalty.curvature)

    def corrections(
        self, point: Floats, found: Posterior, type_scores: Floats, cell_scores: Floats
    ) -> Floats:
        """Each unit's effect, through transitions that were estimated first, on equations with these scores."""
        sample, p = self.sample, np.exp(found.log_p)
        if self.joint or not self.setup.transitions.estimated:
            return np.zeros((len(self.weights), len(type_scores)))
        # A change in the values moves the choices' scores, and also the posterior that weights them.
        surprise = centred(type_scores, found.types) * found.types * self.weights
        slopes = np.reshape([column.ravel() @ sample.visits for column in surprise], (-1, *p.shape))
        slopes -= p * (
            slopes.sum(axis=1, keepdims=True) + cell_scores * sample.counts(found.types).sum(axis=0)
        )
        if self.fixed is not None:
            slopes[:, :, self.fixed[0]] = 0.0
        effects = Correction(self.valuation, point[: self.count], slopes, self.setup.transitions).influence
        return sum_by(sample.panel.unit, effects)

    def _add_moves(self, point: Floats, joint: Floats, type_scores: Floats) -> Evaluation:
        """Add the estimated moves to each (type, unit)'s log-likelihood and scores, and return their log prior."""
        value, gradient, curvature = 0.0, np.zeros(len(point)), np.zeros((len(point),) * 2)
        for name, within in self.setup.transitions.parts.items() if self.joint else ():
            estimated = self.setup.transitions.estimated[name]
            part = slice(len(self.names) + within.start, len(self.names) + within.stop)
            (log_chances, scores), prior = estimated.log_chances(point[part]), estimated.prior_counts
            joint += (estimated.visits @ log_chances).reshape(joint.shape)
            type_scores[part] += (estimated.visits @ scores).T.reshape(-1, *joint.shape)
            value += float(prior @ log_chances)
            gradient[part], curvature[part, part] = prior @ scores, scores.T * prior @ scores
        return Evaluation(value, gradient, curvature)
