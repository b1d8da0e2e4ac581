"""The grid of Sandor's Tables 1 to 4. A cell is one data set or design, and a row is one replication."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.markets.agents import Population
from choicezoo.inference.progress import showing_progress
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, reference_of
from choicezoo.models.integration.points.base import PointSet, PseudoRandom
from choicezoo.models.integration.points.lattice import Lattice
from choicezoo.models.integration.points.nets import Net
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.information import log_criterion
from choicezoo.simulate.designs.moves import random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.designs.search import improve
from choicezoo.simulate.papers.sandor import processes
from choicezoo.simulate.papers.sandor.tables import appendix
from choicezoo.simulate.studies.study import Cell, Row, Study, grid

__all__ = ["appendix", "study"]

_MC, _LATTICE = PseudoRandom(), Lattice(generator=1571)
# MCr is the larger pseudo-random sample. The last two are not in the paper. They take each demographic's values
# in increasing order, as `fit` does, where the paper's samples take them in the order that they were generated.
_NAMES = ("MC", "Lat", "Net", "MCr", "Net sorted", "Sobol")
_SORTED = _NAMES[-2:]
_SAMPLES: dict[int, tuple[tuple[PointSet, int] | None, ...]] = {
    1: ((_MC, 529), (_LATTICE, 512), (Net(23), 529), (_MC, 3072), (Net(23), 529), (Sobol(), 512)),
    2: ((_MC, 512), (_LATTICE, 512), (Net(8), 512), (_MC, 1536), (Net(8), 512), (Sobol(), 512)),
    3: ((_MC, 1024), (_LATTICE, 1024), (Net(32), 1024), (_MC, 2048), None, (Sobol(), 1024)),
    4: ((_MC, 361), None, (Net(19), 361), (_MC, 650), None, (Sobol(), 361)),
}


@dataclass(frozen=True)
class _Compute:
    replications: int
    share_draws: int  # the paper's pseudo-random draws behind the observed shares
    precise_draws: int  # Sobol draws, for shares with almost no simulation error of their own
    sequences: int  # for a design's true criterion
    search: tuple[int, int]  # the draws and sequences of the search for a design
    score_draws: int  # for a criterion with almost no bias

    def __call__(self, cell: Cell) -> list[Row]:
        return list(self._design(cell) if cell["table"] == "4" else self._market(cell))

    def _samples(self, cell: Cell) -> Iterator[tuple[dict[str, object], tuple[PointSet, int, int]]]:
        """Every data set sees the same seeds, as in the paper. Each sample has its own."""
        samples = zip(_NAMES, _SAMPLES[int(cell["table"][0])], strict=True)
        for name, (points, size) in {name: sample for name, sample in samples if sample}.items():
            for replication in range(self.replications):
                keys = {"sample": name, "size": size, "replication": replication}
                yield keys, (points, size, cell.seed(f"{name} {replication}"))

    def _market(self, cell: Cell) -> Iterator[Row]:
        """The objective at the true parameters, xi'xi / J."""
        model, products = processes.market(cell["table"], cell.seed("market", "data_set"))
        seed, observed = cell.seed("shares", "data_set"), {}
        for column, kind, draws in (
            ("value", "random", self.share_draws),
            ("precise_value", "sobol", self.precise_draws),
        ):
            shares = model.shares(products, xi="xi", draws=draws, draw_type=kind, seed=seed)
            observed[column] = Markets.of(model, products.assign(share=shares))
        space, truth = observed["value"].space, float(np.mean(products["xi"] ** 2))
        raw = space.from_reported(model.start)
        as_generated = [
            Population((name,), np.array([entry.values]), np.full(len(entry.values), 1 / len(entry.values)))
            for name, entry in model.demographics.items()
        ]
        unsorted = {
            column: replace(markets, demographics=as_generated) for column, markets in observed.items()
        }
        for keys, (points, size, seed) in self._samples(cell):
            for column, markets in (observed if keys["sample"] in _SORTED else unsorted).items():
                simulator = Simulator(markets, Sampling(size, points, seed), reference_of(model, space, raw))
                inversion = simulator.invert(raw)
                keys[column] = np.nan if inversion.failed else np.mean(inversion.xi**2)
            yield keys | {"truth": truth}

    def _design(self, cell: Cell) -> Iterator[Row]:
        """The D-criterion. One net of 64 points serves the score in the true value and in every replication."""
        model, plan = processes.experiment()
        profiles, seed = Profiles(model, as_plan(plan)), cell.seed("design", "data_set")
        beliefs = Beliefs(profiles)
        random = np.random.default_rng(seed)
        tasks = profiles.plan.tasks
        raw = beliefs.drawn(0, 0)
        rough = beliefs.own(raw, tasks, Sobol(), *self.search, seed)
        with showing_progress(False):
            x = profiles.x(improve(profiles, rough, random_design(profiles, random), "swap-cycle", random))[0]
        net, fresh = (Net(4), 64, cell.seed("score", "data_set")), cell.seed("truth", "data_set")

        def criterion(inner: tuple[PointSet, int, int], outer: tuple[PointSet, int, int]) -> float:
            return float(np.exp(log_criterion(beliefs.panel(raw, tasks, inner, outer).simulated(x))))

        known = {
            "truth": criterion(net, (_MC, self.sequences, fresh)),
            "precise_truth": criterion((Sobol(), self.score_draws, fresh), (Sobol(), self.sequences, fresh)),
        }
        for keys, outer in self._samples(cell):
            yield keys | known | {"value": criterion(net, outer)}


def study(quick: bool) -> Study:
    compute = (
        _Compute(4, 10_000, 2**14, 4096, (32, 64), 512)
        if quick
        else _Compute(100, 10_000, 2**18, 100_000, (256, 1024), 8192)
    )
    markets, designs = (2, 2) if quick else (11, 9)
    cells = grid(table=["1", "2", "2b", "2c", "3", "3b"], data_set=range(markets)) + grid(
        table=["4"], data_set=range(designs)
    )
    return Study("sandor", vars(compute), cells, compute)
