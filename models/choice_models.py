"""The public classes of models of individual answers. Each argument is a key of the model file."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import TYPE_CHECKING

from choicezoo.data.choices.layout import ANSWERS, Columns
from choicezoo.data.errors import InputError
from choicezoo.data.tables.read import TableLike
from choicezoo.models.keys import ExpressionTable, Label, MissingCodes, OrTable, ShareTable, as_table
from choicezoo.models.specification.language import ByLabel
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.named_outcome import about_outcome
from choicezoo.models.tastes.distributions import Coefficient
from choicezoo.models.tastes.priors import PriorLike
from choicezoo.models.zoo.catalogue import as_outcome
from choicezoo.models.zoo.custom import RowFunction
from choicezoo.models.zoo.outcome import Outcome

if TYPE_CHECKING:
    import pymc as pm

    from choicezoo.models.keys import Values


_SHARED_KEYS = (
    "coefficients", "columns", "keep", "correlation", "classes", "membership", "start", "hold", "priors", "define",
    "categories",
)  # fmt: skip


class ModelForPyMC(ChoiceModel):
    def to_pymc(
        self,
        table: TableLike,
        *,
        formulation: str = "hierarchical",
        around: "Values | None" = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> "pm.Model":
        """Build an ordinary `pm.Model`, whose variables have the names that `fit` reports.

        Parameters
        ----------
        table
            The data, with the answers.
        formulation
            "hierarchical" samples each respondent's standard normals `z`, and has their coefficients in `tastes`.
            "marginal" integrates them out. Either integrates the variation over occasions and tasks.
        around
            A result or parameter values to adapt the draws to. Without it, they are spread over the whole
            population, and more are needed.
        draws
            For each respondent, in the marginal formulation.
        seed
            For the draws.

        Returns
        -------
        pymc.Model
            Its observed variable is `choices`.

        Examples
        --------
        >>> built = cz.read_model("examples/commute.toml").to_pymc("examples/commute.csv")
        >>> [variable.name for variable in built.observed_RVs]
        ['choices']
        """
        from choicezoo.models.bayes.model import to_pymc  # PyMC is slow to import

        return to_pymc(self, table, formulation, around, draws, seed)


class OneOutcome(ModelForPyMC):
    """A model whose fields, but for the shared ones, are the keys of its only outcome."""

    def declared_outcomes(self) -> Mapping[str, Outcome]:
        own = [field.name for field in fields(self) if field.name not in _SHARED_KEYS]
        keys = {"kind": self.kind} | {name: getattr(self, name) for name in own}
        if isinstance(self.missing, Mapping):
            own.remove("missing")
            keys["missing"] = _missing_answers(self.missing, self.columns.named())
        outcome = as_outcome(keys)
        checked = outcome.given_keys()
        for name in own:
            self._put(name, checked.get(name, {} if name == "nests" else None))
        return {"": outcome}

    def with_outcome_keys(self, keys: Mapping[str, Mapping[str, object]]) -> ChoiceModel:
        return replace(self, **keys[""])

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | {
            k: v for k, v in self._declared[""].to_dict().items() if k not in ("columns", "missing")
        }


@dataclass(frozen=True)
class MixedModel(OneOutcome):
    """A random-utility model of one choice in each task.

    Parameters
    ----------
    utility
        One expression, which may hold ``{alt}``, or a table with one for each alternative.
    alternatives
        Their labels. Long data may leave them out.
    available
        An expression of the data that says which alternatives were on offer, shaped like `utility`.
    scale
        An expression that multiplies every utility.
    columns
        Which column plays which part. It needs ``choice``.
    nests
        For a logit: each nest's members, which are alternatives or other nests. An alternative may be in
        several.
    bound_nests
        False lets a nest's scale go under 1.
    covariance
        For a probit: whether the errors are correlated.
    sampling_probability
        For a logit whose tasks hold only a sample of their alternatives: an expression for each one's chance of
        being drawn.
    population_shares
        Where respondents were recruited by what they chose, each alternative's share in the population.
    """

    utility: str | ExpressionTable
    coefficients: Mapping[str, OrTable[Coefficient]]
    columns: OrTable[Columns]
    _: KW_ONLY
    alternatives: Sequence[Label] = ()
    available: str | ExpressionTable | None = None
    keep: str | None = None
    correlation: Mapping[str, Sequence[str]] = field(default_factory=dict)
    classes: int = 1
    membership: Sequence[str] | ExpressionTable = ()
    nests: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, PriorLike] = field(default_factory=dict)
    define: Mapping[str, str] = field(default_factory=dict)
    scale: str | None = None
    categories: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    missing: MissingCodes = ()
    bound_nests: bool | None = None
    covariance: str | None = None
    sampling_probability: str | ExpressionTable | None = None
    population_shares: ShareTable = field(default_factory=dict)

    @property
    def labels(self) -> tuple[str, ...]:
        """The alternatives, or nothing when long data supply them."""
        return self.named_outcomes[0].outcome.labels

    @property
    def written(self) -> ByLabel:
        """Each alternative's utility as the user wrote it."""
        return self.named_outcomes[0].written["utility"]

    @property
    def utilities(self) -> ByLabel:
        """Each alternative's utility. The key None means one expression for every row of long data."""
        return self.formulas[""]["utility"]


@dataclass(frozen=True)
class MixedLogit(MixedModel):
    """Utility plus an extreme value error, with coefficients that may vary over respondents and tasks.

    Examples
    --------
    >>> model = MixedLogit(
    ...     utility="b_time*time + b_cost*cost",
    ...     coefficients={"b_time": {"distribution": "normal", "intra": True}, "b_cost": "fixed"},
    ...     columns=Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_time.mu', 'b_cost', 'b_time.sigma', 'b_time.sigma_intra']
    """

    kind = "logit"


@dataclass(frozen=True)
class MixedProbit(MixedModel):
    """As `MixedLogit`, with a normal error on each alternative.

    Parameters
    ----------
    covariance
        By default, the errors are "independent" and standard. With "full", the covariance of their differences
        from the first alternative's is estimated, by the GHK simulator.

    Examples
    --------
    >>> model = MixedProbit(
    ...     utility="b_time*time_{alt}",
    ...     coefficients={"b_time": "fixed"},
    ...     columns={"choice": "mode"},
    ...     alternatives=["car", "bus", "rail"],
    ...     covariance="full",
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_time', 'cholesky[rail,bus]', 'cholesky[rail,rail]']
    """

    kind = "probit"


@dataclass(frozen=True, kw_only=True)
class SharedKeys(ModelForPyMC):
    """The keys that every model of individual answers has."""

    coefficients: Mapping[str, OrTable[Coefficient]]
    columns: OrTable[Columns] = field(default_factory=Columns)
    keep: str | None = None
    correlation: Mapping[str, Sequence[str]] = field(default_factory=dict)
    classes: int = 1
    membership: Sequence[str] | ExpressionTable = ()
    start: Mapping[str, float] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, PriorLike] = field(default_factory=dict)
    define: Mapping[str, str] = field(default_factory=dict)
    categories: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    missing: MissingCodes = ()


@dataclass(frozen=True, kw_only=True)
class Custom(OneOutcome, SharedKeys):
    """A likelihood of your own, for one row of the table. It is compiled like the built-in ones.

    A function takes ``row``, which holds the columns, and ``b``, which holds the coefficients and the names in
    ``define``. Both give PyTensor scalars. It is called once, when the model is made.

    Parameters
    ----------
    log_probability
        An expression in the columns and coefficients, or a function that returns a PyTensor scalar.
    distribution
        Instead, a function that returns a PyMC distribution of the column ``response``. Such a model can also
        be simulated.
    missing
        Values of ``response`` that are no answer. With any, so is an empty cell. Or a table, as for `MixedLogit`.

    Examples
    --------
    >>> model = Custom(
    ...     log_probability="visits*(base + b_age*age) - exp(base + b_age*age) - lgamma(visits + 1)",
    ...     coefficients={"base": "normal", "b_age": "fixed"},
    ...     columns={"respondent": "id"},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['base.mu', 'b_age', 'base.sigma']
    """

    kind = "custom"

    log_probability: str | RowFunction | None = None
    distribution: RowFunction | None = None


@dataclass(frozen=True, kw_only=True)
class Joint(SharedKeys):
    """Several outcomes that share coefficients. Given the tastes, their probabilities multiply.

    Parameters
    ----------
    outcomes
        For each name, a table with the keys of its ``kind``, which is logit by default. Any may also have
        ``per``, ``items`` and ``missing``. They are simulated in order.

    Examples
    --------
    >>> model = Joint(
    ...     outcomes={
    ...         "best": {"alternatives": [1, 2, 3], "utility": "appeal", "columns": {"choice": "best"}},
    ...         "worst": {
    ...             "alternatives": [1, 2, 3],
    ...             "utility": "-appeal",
    ...             "available": "best != {alt}",
    ...             "columns": {"choice": "worst"},
    ...         },
    ...     },
    ...     define={"appeal": "b_price*price_{alt}"},
    ...     coefficients={"b_price": "normal"},
    ...     columns={"respondent": "id"},
    ... )
    >>> model.title
    'Mixed joint model (logit)'
    """

    kind = "joint"

    outcomes: Mapping[str, OrTable[Outcome]]

    def declared_outcomes(self) -> Mapping[str, Outcome]:
        if self.missing and not isinstance(self.missing, Mapping):
            raise InputError("missing must be a table by column here. An outcome's own may list its answers.")
        outcomes = {}
        for name, keys in as_table("[outcomes]", self.outcomes).items():
            if not name.isidentifier() and (name or len(self.outcomes) > 1):
                raise InputError(f'[outcomes] "{name}": use letters, digits and _, and start with a letter.')
            with about_outcome(name):
                outcomes[name] = as_outcome(keys)
        if not outcomes:
            raise InputError("[outcomes] is empty. Give a table for each outcome, as in [outcomes.mode].")
        self._put("outcomes", outcomes)
        return outcomes

    def with_outcome_keys(self, keys: Mapping[str, Mapping[str, object]]) -> ChoiceModel:
        return replace(
            self, outcomes={name: replace(one, **keys.get(name, {})) for name, one in self.outcomes.items()}
        )

    @classmethod
    def of_one(cls, keys: Mapping[str, object]) -> "Joint":
        """The model whose keys are those of one outcome, of a kind that has no class of its own."""
        shared = {key: keys[key] for key in _SHARED_KEYS if key in keys}
        own = {key: value for key, value in keys.items() if key not in shared}
        if isinstance(cells := keys.get("missing"), Mapping):
            shared["missing"] = cells
            own["missing"] = _missing_answers(cells, as_table("[columns]", keys.get("columns", {})))
        return cls.from_dict(shared | {"outcomes": {"": own}})


# By kind. An outcome that has no class here is read as a `Joint` model of one outcome.
CLASSES: dict[str, type[ChoiceModel]] = {cls.kind: cls for cls in (MixedLogit, MixedProbit, Custom, Joint)}


def _missing_answers(cells: Mapping[str, object], columns: Mapping[str, str]) -> list[str]:
    """An outcome's own `missing`. Where the [missing] table empties some answers, an empty one is no answer."""
    return [""] if any(columns.get(role) in cells for role in ANSWERS) else []
