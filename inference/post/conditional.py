"""What a respondent's own choices say about their tastes and their class."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints, offsets_of, owners
from choicezoo.data.errors import InputError
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.inference.results.intervals import interval_table
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import sigma_name


def adapted_likelihood(setup: Setup, raw: Floats, draws: int, seed: int = 0) -> Likelihood:
    rule = AdaptiveRule.initial(setup, False, None, {}, seed)
    return Likelihood(adapted(adapted(rule, raw, rounds=2).with_draws(draws), raw))


class Weighted:
    """A block's outer draws with their posterior `weights`, as (class, position). Each respondent's add up to 1."""

    def __init__(self, likelihood: Likelihood, block: Block, space: Space, raw: Floats) -> None:
        self._likelihood, self._block, self._space, self._raw = likelihood, block, space, raw
        counts = np.broadcast_to(likelihood.rule.counts()[0], len(likelihood.rule.respondents))[slice(*block)]
        self.starts, logs = offsets_of(counts)[:-1], likelihood.per_draw(block, raw)
        top = np.maximum.reduceat(logs, self.starts, axis=1).max(axis=0)
        self._counts, self._masses = counts, np.exp(logs - np.repeat(top, counts))
        self._totals = np.add.reduceat(self._masses, self.starts, axis=1).sum(axis=0)
        self.log_likelihood = top + np.log(self._totals / counts)

    @property
    def weights(self) -> Floats:
        return np.asarray(self._masses / np.repeat(self._totals, self._counts))

    def mean(self, values: Floats) -> Floats:
        """Each respondent's posterior mean of values that are (class, position)."""
        return np.asarray(
            np.add.reduceat(self._masses * values, self.starts, axis=1).sum(axis=0) / self._totals
        )

    def tastes(self, positions: Ints | None = None) -> dict[str, Floats]:
        """Each coefficient that differs between respondents, as (class, position): its mean over their tasks."""
        likelihood, model, plan = self._likelihood, self._space.model, self._likelihood.rule.plan
        unit = owners(offsets_of(self._counts)) if positions is None else np.arange(len(self.starts))
        draws = likelihood.outer_draws(self._block)[:, slice(None) if positions is None else positions]
        values = dict(zip(plan.outer, draws, strict=True))
        values |= {name: column[self._block[0] + unit] for name, column in likelihood.setup.columns.items()}
        out: dict[str, list[Floats]] = {}
        for group in range(model.classes):
            scope = self._space.scope(self._raw, values, group, plan.centred)
            for name, coefficient in model.tastes.coefficients.items():
                if "inter" in coefficient.levels or (coefficient.by_class and model.classes > 1):
                    inside = (
                        scope[f"@{sigma_name(name, level)}"]
                        for level in coefficient.levels
                        if level != "inter"
                    )
                    latent = np.broadcast_to(scope[f"%latent.{name}"], unit.shape)
                    sd = float(np.hypot.reduce([0.0, *inside]))
                    own = (
                        coefficient.moments(latent, sd)[0] if sd else np.broadcast_to(scope[name], unit.shape)
                    )
                    out.setdefault(name, []).append(own)
        return {name: np.array(parts) for name, parts in out.items()}

    def draw(self, random: np.random.Generator) -> dict[str, Floats]:
        """One draw of each respondent's tastes from their posterior."""
        running = np.cumsum(self._masses.T)
        ends = running[(self.starts + self._counts) * len(self._masses) - 1]
        picks = np.searchsorted(running, ends - self._totals * random.uniform(1e-9, 1 - 1e-9, len(ends)))
        positions, groups = np.divmod(picks, len(self._masses))
        return {
            name: values[groups, np.arange(len(groups))] for name, values in self.tastes(positions).items()
        }


def conditional_tastes(known: Uncertainty, table: TableLike, draws: int) -> pd.DataFrame:
    space, setup = known.space, Setup.of(known.space.model, table)
    if space.model.outermost != "inter":
        raise InputError(
            "no coefficient differs between respondents, so their choices say nothing about their own tastes."
        )
    likelihood = adapted_likelihood(setup, known.raw, draws)
    names = list(Weighted(likelihood, likelihood.blocks[0], space, known.raw).tastes())

    def moments(raw: Floats) -> Floats:
        parts = []
        for block in likelihood.blocks:
            weighted = Weighted(likelihood, block, space, raw)
            tastes = weighted.tastes().values()
            parts.append([[weighted.mean(values**power) for values in tastes] for power in (1, 2)])
        return np.concatenate(parts, axis=2).transpose(0, 2, 1).ravel()

    index = pd.MultiIndex.from_product(
        [setup.choices.respondents, names], names=["respondent", "coefficient"]
    )
    both = known.table(moments, None, most=100)
    mean, square = both.iloc[: len(index)].set_axis(index), both["estimate"].to_numpy()[len(index) :]
    sd = np.sqrt(np.maximum(square - mean["estimate"] ** 2, 0))
    return pd.DataFrame({"mean": mean["estimate"], "sd": sd, "std_err": mean["std_err"]})


def class_probabilities(known: Uncertainty, table: TableLike, draws: int) -> pd.DataFrame:
    space, setup = known.space, Setup.of(known.space.model, table)
    if space.model.classes == 1:
        raise InputError("the model has no classes.")
    likelihood = adapted_likelihood(setup, known.raw, draws)

    def probabilities(raw: Floats) -> Floats:
        parts = (Weighted(likelihood, block, space, raw) for block in likelihood.blocks)
        return np.hstack([np.add.reduceat(part.weights, part.starts, axis=1) for part in parts]).T.ravel()

    index = pd.MultiIndex.from_product(
        [setup.choices.respondents, range(1, space.model.classes + 1)], names=["respondent", "class"]
    )
    return as_probabilities(known.table(probabilities, index), known)


def as_probabilities(table: pd.DataFrame, known: Uncertainty, name: str = "probability") -> pd.DataFrame:
    """A fit's intervals are made on the logit scale, so that they stay between 0 and 1."""
    if known.draws is None:
        p = table["estimate"].clip(1e-300, 1 - 1e-16)
        logits = interval_table(
            table.index, np.log(p / (1 - p)).to_numpy(), (table["std_err"] / (p * (1 - p))).to_numpy()
        )
        table[["low", "high"]] = 0.5 + 0.5 * np.tanh(logits[["low", "high"]] / 2)
    return table.rename(columns={"estimate": name})
