"""From the model's errors to the weighted moments whose squares the estimators minimise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Bools, Floats, Ints, sum_by
from choicezoo.data.errors import InputError
from choicezoo.inference.demand.equations import Equation, equations_of
from choicezoo.models.demand.setup import Markets


@dataclass(frozen=True, eq=False)
class Moments:
    """The objective is the squared length of `project(absorb(errors))`, with errors stacked as in `Errors`.

    `linear` marks the parameters that only shift the errors, and `whole_x` is their data as (error,
    parameter). `root` is a square root of the weighting matrix, in terms of orthonormal instruments, so that
    None gives two-stage least squares. It is `efficient` if it comes from an earlier step's estimates.
    """

    equations: list[Equation]
    linear: Bools
    whole_x: Floats
    clusters: Ints
    root: Floats | None = None
    efficient: bool = False

    @classmethod
    def of(cls, markets: Markets, instrumented: bool) -> "Moments":
        model, products, space = markets.model, markets.products, markets.space
        equations, count = equations_of(markets, instrumented), len(products.rows)
        micro = sum(len(survey.moments) for survey in model.micro.values())
        linear = [name for name in space.names if any(name in equation.linear for equation in equations)]
        x = np.zeros((len(equations) * count + micro, len(linear)))
        for number, equation in enumerate(equations):
            for name, place in equation.linear.items():
                x[number * count : (number + 1) * count, linear.index(name)] = equation.data[:, place]
        cluster, needed = model.columns.cluster, int(space.free.sum())
        clusters = products.groups(cluster, "[columns] cluster") if cluster else np.arange(count)
        if len(x) - (levels := sum(equation.absorb.levels for equation in equations)) <= needed:
            raise InputError(
                f"{products.table.source} has {count:,} products, too few for {needed} parameters and "
                f"{levels:,} absorbed effects. Add markets, or simplify the model."
            )
        if instrumented:
            _require_enough(equations, micro, needed)
        products.table.notes += dict.fromkeys(note for equation in equations for note in equation.notes)
        return cls(equations, np.isin(space.names, linear), x, clusters)

    @property
    def instrumented(self) -> bool:
        return self.equations[0].instruments is not None

    def split(self, values: Floats) -> tuple[list[Floats], Floats]:
        """The rows of each equation, and those of the micro moments."""
        *parts, micro = np.split(values, len(self.clusters) * np.arange(1, len(self.equations) + 1))
        return parts, micro

    def absorb(self, values: Floats) -> Floats:
        """Stacked values, net of the fixed effects. A column that those explain becomes exactly 0."""
        parts, micro = self.split(values)
        pairs = zip(self.equations, parts, strict=True)
        return np.concatenate(
            [*(e.absorb(x) if x.ndim == 1 else e.absorb.columns(x) for e, x in pairs), micro]
        )

    def project(self, values: Floats) -> Floats:
        parts, micro = self.split(values)
        moments = np.concatenate([*(e.project(x) for e, x in zip(self.equations, parts, strict=True)), micro])
        return moments if self.root is None else self.root @ moments

    def reweighted(self, errors: Floats, micro_covariance: Floats, efficient: bool) -> "Moments":
        """Weighted by the inverse covariance of the centred moments, as Hansen's (1982) second step is."""
        sums = sum_by(self.clusters, self._summands(errors))
        covariance = linalg.block_diag(sums.T @ sums, micro_covariance)
        scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance / np.outer(scale, scale)))
        if not values[0] > 1e-12 * values[-1]:
            if np.abs(vectors[sums.shape[1] :, 0]).max(initial=0) > 1e-3:
                raise InputError(
                    "[micro]: a moment cannot vary, or follows from the others, so they cannot be weighted. Remove it."
                )
            raise InputError(
                f"the covariance of the {len(values)} moments is singular, with {len(sums):,} independent "
                "observations or clusters, so the weights cannot be updated. Use the estimator gmm, or fewer "
                "instruments."
            )
        return replace(self, root=(vectors / np.sqrt(values)).T / scale, efficient=efficient)

    def scores(self, errors: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """For the weighted moments' `slopes`: each product's part in the gradient, and each micro moment's slope."""
        if not self.instrumented:
            return slopes * errors[:, None], slopes[:0]
        summands, pull = self._summands(errors), slopes if self.root is None else self.root.T @ slopes
        return summands @ pull[: summands.shape[1]], pull[summands.shape[1] :]

    def homoskedastic(self, errors: Floats, slopes: Floats) -> Floats:
        """The covariance of the products' part in the gradient, if xi and omega have one covariance matrix."""
        parts, pull = np.array(self.split(errors)[0]), slopes if self.root is None else self.root.T @ slopes
        pulls = [pull]
        if bases := self._bases:
            own = np.split(pull, np.cumsum([basis.shape[1] for basis in bases]))
            pulls = [basis @ x for basis, x in zip(bases, own, strict=False)]
        return np.asarray(
            np.einsum("ab,ank,bnl->kl", parts @ parts.T / parts.shape[1], pulls, pulls, optimize=True)
        )

    @property
    def _bases(self) -> list[Floats]:
        return [equation.instruments.basis for equation in self.equations if equation.instruments]

    def _summands(self, errors: Floats) -> Floats:
        """Each product's instruments times its errors, less their mean, as (product, moment)."""
        parts = np.hstack([z * x[:, None] for z, x in zip(self._bases, self.split(errors)[0], strict=True)])
        return np.asarray(parts - parts.mean(axis=0))


def regress(x: Floats, y: Floats) -> Floats:
    """Least squares, whatever the columns' scales. What they do not determine is left as small as it can be."""
    scale = np.linalg.norm(x, axis=0)
    scale[scale == 0] = 1
    return np.asarray(np.linalg.pinv(x / scale, 1e-10) / scale[:, None] @ y)


def _require_enough(equations: list[Equation], micro: int, needed: int) -> None:
    sets = [equation.instruments for equation in equations if equation.instruments]
    count, listed = sum(own.basis.shape[1] for own in sets), sum(own.listed for own in sets)
    if count + micro < needed:
        left_out = [note for equation in equations for note in equation.notes if note.startswith("Left out")]
        from_micro = f", {micro} from [micro]" if micro else ""
        raise InputError(
            f"too few instruments: {needed} parameters need as many moments, and there are {count + micro} "
            f"({count - listed} from exogenous terms, {listed} from instruments{from_micro}). "
            "Each endogenous term, sigma, shift and rho needs one more. "
            + " ".join([f"Add {needed - count - micro} to instruments, or [hold] parameters.", *left_out])
        )
