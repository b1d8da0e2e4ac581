"""A table's answers as an observed variable of a `pm.Model`: one draw of it is all of a respondent's answers."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.raise_op import Assert
from pytensor.tensor.random.op import RandomVariable

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.bayes.backend import SampledIntegral
from choicezoo.models.integration.generate import drawn_answers, drawn_tastes
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.rule import Rule
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tensors import Tensor

PADDING = -1.0
_OTHER_ANSWERS = (
    "The likelihood holds its table's answers. For other answers, build the model from another table."
)


def answers_as_numbers(
    setup: Setup, space: Space, raw: Floats, random: np.random.Generator, own: dict[str, Floats] | None = None
) -> list[np.ndarray]:
    """Each outcome's answers, drawn at these parameters. An outcome that uses another's takes the observed ones."""
    tastes = drawn_tastes(setup, space, raw, random, own)
    return [
        outcome.named.outcome.as_numbers(
            outcome.choices, drawn_answers(setup, outcome, space, raw, tastes, random)
        )
        for outcome in setup.outcomes
    ]


def answer_respondents(setup: Setup, observed: list[np.ndarray]) -> list[Ints]:
    """For each outcome, the respondent of each of these answers, which are by task or by option."""
    found = []
    for outcome, answers in zip(setup.outcomes, observed, strict=True):
        choices = outcome.choices
        rows = choices.task_row if len(answers) == choices.n_tasks else choices.option_row
        found.append(setup.choices.task_respondent[setup.choices.row_task[rows]])
    return found


def observed_numbers(setup: Setup) -> list[np.ndarray]:
    return [outcome.named.outcome.as_numbers(outcome.choices, None) for outcome in setup.outcomes]


class Answers:
    """The likelihood of a rule's answers, and a way to draw others.

    Attributes
    ----------
    observed
        As (respondent, answer): each respondent's answers to each outcome in turn, and then `PADDING`.
    """

    def __init__(self, rule: Rule, start: Floats) -> None:
        self.setup, self.own, self.respondents = rule.setup, rule.plan.own, rule.respondents
        likelihood, block = Likelihood(rule), (0, len(rule.respondents))
        likelihood.fold(block, start)
        self.integral = SampledIntegral(likelihood.kernels, likelihood.op(block).arrays)
        numbers = observed_numbers(self.setup)
        whose = np.concatenate(
            [
                np.repeat(who, x.size // len(x))
                for who, x in zip(answer_respondents(self.setup, numbers), numbers, strict=True)
            ]
        )
        counts = np.bincount(whose, minlength=self.setup.choices.n_respondents)
        self._order, self._filled = (
            np.argsort(whose, kind="stable"),
            np.arange(counts.max()) < counts[:, None],
        )
        self.observed = self._matrix(numbers)

    def log_likelihood(self, raw: Tensor, own: Tensor) -> Tensor:
        """Each respondent's, weighted. `own` is (value, respondent)."""
        count = self.setup.choices.n_respondents
        if len(self.respondents) == count:
            return self.integral(raw, own)[0] * self.setup.choices.weights
        by_unit = self.integral(raw, own[:, self.respondents] if self.own else None)[0]
        return pt.zeros(count)[self.respondents].inc(by_unit) * self.setup.choices.weights

    def draw(self, raw: Floats, own: Floats, random: np.random.Generator) -> Floats:
        given = dict(zip(self.own, own, strict=True))
        return self._matrix(answers_as_numbers(self.setup, self._space, raw, random, given))

    @cached_property
    def _space(self) -> Space:
        return Space(self.setup.model)

    def _matrix(self, numbers: list[np.ndarray]) -> Floats:
        matrix = np.full(self._filled.shape, PADDING)
        flat = np.concatenate([np.ravel(x) for x in numbers]).astype(float)
        matrix[self._filled] = np.nan_to_num(flat, nan=PADDING)[self._order]
        return matrix


class AnswersRV(RandomVariable):  # type: ignore[misc]
    """Its inputs are the raw parameters, and each respondent's own values as (respondent, value)."""

    __props__ = (*RandomVariable.__props__, "answers")
    name, signature, dtype = "answers", "(p),(v)->(a)", "float64"
    _print_name = ("ChoiceLikelihood", "\\operatorname{ChoiceLikelihood}")

    def __init__(self, *, answers: Answers, **properties: object) -> None:
        self.answers = answers
        super().__init__(**properties)

    def _supp_shape_from_params(self, dist_params: object, param_shapes: object = None) -> tuple[int]:
        return (self.answers.observed.shape[1],)

    def rng_fn(self, rng: np.random.Generator, raw: Floats, own: Floats, size: object) -> Floats:
        return self.answers.draw(raw.reshape(-1), own.T, rng)


@_logprob.register(AnswersRV)  # type: ignore[untyped-decorator]
def _log_probability(
    op: AnswersRV, values: Sequence[Tensor], rng: Tensor, size: Tensor, raw: Tensor, own: Tensor, **_: object
) -> Tensor:
    same = pt.all(pt.eq(values[0], op.answers.observed))
    return op.answers.log_likelihood(Assert(_OTHER_ANSWERS)(raw[0], same), own.T)


@_support_point.register(AnswersRV)  # type: ignore[untyped-decorator]
def _observed(op: AnswersRV, *_: object) -> Tensor:
    return pt.as_tensor(op.answers.observed)


def observe(name: str, answers: Answers, raw: Tensor, own: Tensor | None, dims: tuple[str, str]) -> Tensor:
    """Add the observed variable to the open `pm.Model`. `own` is (respondent, value)."""
    model, (respondents, most) = pm.modelcontext(None), answers.observed.shape
    own = np.zeros((respondents, 0)) if own is None else own
    _, variable = AnswersRV(answers=answers)(
        raw, own, rng=pt.random.shared_rng(seed=None), return_next_rng=True
    )
    model.add_coord(dims[1], range(most))
    return model.register_rv(variable, name, observed=answers.observed, dims=dims)
