"""`sample`: the posterior of a choice model or of a dynamic model."""

import time
from dataclasses import replace
from typing import TypedDict

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.data.errors import InputError, one_of, real_number, warn, whole_number
from choicezoo.data.files import PathLike
from choicezoo.data.stored import JsonObject
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.bayes.dynamic import sample_dynamic
from choicezoo.inference.bayes.hierarchical import sample_hierarchical
from choicezoo.inference.bayes.marginal import sample_marginal
from choicezoo.inference.bayes.posterior import as_result
from choicezoo.inference.bayes.sampled import SamplerSettings
from choicezoo.inference.bayes.tree import data_tree
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.options import choose_rule
from choicezoo.inference.msl.prepare import prepare
from choicezoo.inference.msl.report import report_interruption
from choicezoo.inference.post.result import ChoiceResult
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Interrupted
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.model import FORMULATIONS, WEIGHTS_NEED_MARGINAL, is_weighted
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.files import as_mixed, as_model, is_dynamic
from choicezoo.models.keys import Model
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# Draws and tuning steps of each chain. One step of the hierarchical sampler is several sweeps.
_LENGTHS = {"marginal": (500, 150), "hierarchical": (500, 100)}
_SAMPLERS = {"marginal": "NUTS", "hierarchical": "Hamiltonian Gibbs sweeps"}
_INTERRUPTED = "Sampling was interrupted, so there is no posterior. For a shorter run, lower draws and tune."


class _GivenSettings(TypedDict):
    """`SamplerSettings` before the formulation is known, which decides the lengths that were left out."""

    draws: int | None
    tune: int | None
    chains: int
    seed: int
    target_accept: float


def sample(
    model: Model | PathLike,
    table: TableLike,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int = 0,
    formulation: str = "auto",
    target_accept: float = 0.85,
    tolerance: float = Budget.tolerance,
    predictive: bool = False,
    by_respondent: bool = True,
    threads: int | None = None,
    progress: bool = True,
    random_seed: int | np.random.Generator | np.random.RandomState | None = None,
) -> xr.DataTree:
    """Sample the posterior of a model's parameters.

    Parameters
    ----------
    model : model or path
        A choice model or a dynamic model. Its `priors` replace the default ones.
    table : DataFrame or path
        The data.
    draws, tune : int, optional
        For each chain, the draws to keep (500) and the tuning steps before them (150, or 100 if hierarchical).
    chains : int, default 4
        How many chains.
    seed : int, default 0
        The same seed gives the same draws, on any number of threads.
    formulation : {"auto", "marginal", "hierarchical"}
        Whether the respondents' tastes are integrated out or sampled. "auto" takes the one that should be faster,
        and the result says which.
    target_accept : float, default 0.85
        Nearer to 1, the steps are shorter, which helps against divergences.
    tolerance : float
        The marginal formulation uses the draws that a fit to this tolerance would.
    predictive : bool, default False
        Whether to draw the prior, and the answers under the prior and the posterior.
    by_respondent : bool, default True
        Whether to keep each respondent's tastes and log-likelihood at each draw, which `az.loo` needs.
    threads : int, optional
        All cores by default.
    progress : bool, default True
        Whether to show progress in a terminal or a notebook.
    random_seed : int or random generator, optional
        PyMC's name for `seed`.

    Returns
    -------
    DataTree
        For ArviZ. `as_result` summarises it.

    Raises
    ------
    Interrupted
        On Ctrl-C.

    Examples
    --------
    >>> tree = cz.sample("examples/commute.toml", "examples/commute.csv", draws=100, chains=2)
    >>> tree["posterior"]["b_time.mu"].shape
    (2, 100)
    """
    parsed = as_model(model)
    checked = parsed if is_dynamic(parsed) else as_mixed(parsed, "sample", "Use fit.")
    one_of("formulation", formulation, ("auto", *FORMULATIONS))
    given: _GivenSettings = {
        "draws": None if draws is None else whole_number("draws", draws, 4, 10**6),
        "tune": None if tune is None else whole_number("tune", tune, 1, 10**6),
        "chains": whole_number("chains", chains, most=1000),
        "seed": _seed(seed, random_seed),
        "target_accept": real_number("target_accept", target_accept),
    }
    if not 0 < target_accept < 1 or not real_number("tolerance", tolerance) > 0:
        raise InputError("target_accept must be between 0 and 1, and tolerance above 0.")
    # A model of our own is open meanwhile, so that one which the caller has open gets none of our variables.
    with using_threads(threads), showing_progress(progress), pm.Model(model=None):
        if isinstance(checked, DynamicLogit):
            one_of("formulation, for a dynamic model", formulation, ["auto", "marginal"])
            tree = sample_dynamic(checked, table, _with_lengths(given, "marginal"), predictive)
        else:
            tree = _sample_choices(
                Setup.of(checked, table), formulation, given, tolerance, predictive, by_respondent
            )
        found = as_result(tree).warnings
    for warning in found:
        warn(warning)
    return tree


def _sample_choices(
    setup: Setup, asked: str, given: _GivenSettings, tolerance: float, predictive: bool, by_respondent: bool
) -> "xr.DataTree":
    space = Space(setup.model)
    if not space.free.any():
        raise InputError("every parameter is held, so there is nothing to sample.")
    first, prior, notes = prepare(setup, space, "panel", setup.model.start, with_prior=True)
    assert prior is not None
    formulation = _formulation(setup, asked)
    if asked == "hierarchical" and is_weighted(setup):
        notes.append(WEIGHTS_NEED_MARGINAL)
    settings, started = _with_lengths(given, formulation), time.perf_counter()
    objective = LogLikelihood(choose_rule(setup, seed=settings["seed"]), space, prior)
    try:
        coordinates = Coordinates(prior.priors, setup.choices.n_respondents)
        if formulation == "hierarchical":
            sampled = sample_hierarchical(setup, coordinates, first.start, settings, by_respondent)
        else:
            sampled = sample_marginal(objective, first, coordinates, settings, tolerance)
        stored: JsonObject = {"formulation": formulation, "sampler": _SAMPLERS[formulation], **settings}
        if formulation == "marginal" and tolerance != Budget.tolerance:
            stored["tolerance"] = tolerance
        stored["sampling_seconds"] = round(time.perf_counter() - started, 2)
        notes += setup.choices.table.notes
        return data_tree(sampled, coordinates, stored, notes, predictive, by_respondent)
    except KeyboardInterrupt:
        last = ChoiceResult(**report_interruption(objective, first))
        raise Interrupted(replace(last, warnings=(_INTERRUPTED,)), _INTERRUPTED) from None


def _formulation(setup: Setup, asked: str) -> str:
    """The hierarchical one needs tastes that vary between respondents, and no weights.

    It is the faster one where they have several tasks each. It is the more accurate one too, since draws that were
    adapted at the mode suit a wide posterior badly. With a task or two each, the tastes are little more than noise.
    """
    if not setup.model.tastes.varying("inter") or is_weighted(setup):
        return "marginal"
    if asked != "auto":
        return asked
    return "hierarchical" if setup.choices.n_tasks >= 3 * setup.choices.n_respondents else "marginal"


def _with_lengths(given: _GivenSettings, formulation: str) -> SamplerSettings:
    draws, tune = _LENGTHS[formulation]
    return {**given, "draws": given["draws"] or draws, "tune": given["tune"] or tune}


def _seed(seed: int, random_seed: object) -> int:
    if random_seed is None:
        return whole_number("seed", seed, least=0)
    if seed != 0:
        raise InputError("seed and random_seed mean the same. Give only one.")
    if isinstance(random_seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_seed.bytes(4))
    return whole_number("random_seed", random_seed, least=0)
