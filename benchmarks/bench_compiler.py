"""The compiled likelihoods: beside release 1, beside the built-in that one restates, and from an empty cache."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from cases import example
from harness import SHARED, Ratio, process, timed
from release_1 import answering

_TARGETS = {"Box-Cox": 40, "willingness to pay": 5, "Catsup": 5}
_SECONDS = 6  # of repeats, for each case
_IMPORTING = "import time; t = time.perf_counter(); import pytensor.tensor; print(time.perf_counter() - t)"


def _gap(ours: list[float], theirs: list[float]) -> float:
    return float(np.max(np.abs(np.subtract(ours, theirs)) / (1 + np.abs(theirs))))


def against_release_1() -> Iterator[Ratio]:
    """The two releases take turns, so that both meet the same changes in the machine's speed."""
    from release_1_cases import AT_THE_MAXIMUM, DEFAULT, GIVEN, MAXIMA

    with answering(False, "release_1_cases.py") as new, answering(True, "release_1_cases.py") as old:
        for name in GIVEN | DEFAULT:
            (_, ours), (_, theirs) = new(name), old(name)  # which compiles
            if name in MAXIMA:
                maximum = old(name + AT_THE_MAXIMUM)[1]
                yield Ratio(f"{name}, the gap in the log-likelihood", abs(ours[0] - theirs[0]), 1e-6, "", 1)
                yield Ratio(f"{name}, the gap from release 1's maximum", _gap(ours, maximum), 1e-6, "", 1)
                yield Ratio(f"{name}, release 1's gap from its own maximum", _gap(theirs, maximum), 1e-6, "")
            elif name in GIVEN:
                yield Ratio(f"{name}, the gap from release 1's results", _gap(ours, theirs), 1e-6, "", 1)
            pairs = [(new(name)[0], old(name)[0])]
            while len(pairs) < 21 and np.sum(pairs) < _SECONDS:
                pairs.append((new(name)[0], old(name)[0]))
            target = next((ratio for words, ratio in _TARGETS.items() if words in name), 1)
            yield Ratio(f"{name}, against release 1", *np.median(pairs, axis=0), "s", target)


def custom_against_built_in() -> Ratio:
    from release_1_cases import evaluating

    import choicezoo as cz

    custom = cz.read_model(SHARED / "examples" / "swiss_route_custom.toml")
    utility = "b_tt*tt{alt} + b_tc*tc{alt} + b_hw*hw{alt} + b_ch*ch{alt}"
    logit = cz.MixedLogit(
        utility, custom.coefficients, cz.Columns(respondent="ID", choice="choice"), alternatives=[1, 2]
    )
    values = {parameter.name: 0.1 if parameter.kind == "sigma" else -0.1 for parameter in logit.parameters}
    table = SHARED / "data" / "swiss_route.csv"
    sides = [evaluating(model, table, values, draws=2048) for model in (custom, logit)]
    np.testing.assert_allclose(*(side() for side in sides), rtol=1e-9)
    ours, built_in = np.median([[timed(side, 3)[0] for side in sides] for _ in range(21)], axis=0)
    return Ratio(
        "a custom likelihood's value and gradient, against the logit that it restates",
        ours,
        built_in,
        "s",
        1 / 1.5,
    )


def compiling(name: str) -> float:
    """The seconds from a model on its table to its kernel, graph and all. Run it with an empty cache."""
    import choicezoo as cz
    from choicezoo.inference.msl.options import choose_rule
    from choicezoo.models.integration.likelihood import Likelihood
    from choicezoo.models.integration.loops import Loops
    from choicezoo.models.specification.binding import Setup

    model, table = example(name)
    rule = choose_rule(Setup.of(cz.read_model(model), table), draws=64)
    started = time.perf_counter()
    kernels = Likelihood(rule).kernels
    kernels.kernel(Loops.value_and_gradient, kernels.factored)
    return time.perf_counter() - started


def _with_empty_cache(*arguments: object, runs: int = 1) -> list[tuple[float, float, str]]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, CHOICEZOO_CACHE=folder):
        return [process(*arguments) for _ in range(runs)]


def from_an_empty_cache() -> Iterator[Ratio]:
    importing = statistics.median(float(process("-c", _IMPORTING)[2]) for _ in range(3))
    for name in ("electricity", "swiss_route_inter_intra", "swiss_route_wtp"):
        seconds = float(_with_empty_cache(__file__, name)[0][2])
        yield Ratio(f"compiling {name}, against importing PyTensor", seconds, importing, "s", 1)
    first, second = _with_empty_cache("-m", "choicezoo", "fit", *example("electricity"), runs=2)
    yield Ratio(
        "the first `choicezoo fit` with an empty cache, against the second", first[0], second[0], "s", 1 / 3
    )


def measure() -> Iterator[Ratio]:
    yield from against_release_1()
    yield custom_against_built_in()
    yield from from_an_empty_cache()


if __name__ == "__main__":
    print(compiling(sys.argv[1]))
