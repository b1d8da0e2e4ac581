"""choicezoo demo"""

from choicezoo.cli.shared import Seed, warn

_RESPONDENTS, _TASKS = 1000, 10
_TRUTH = {"b_time.mu": -0.2, "b_cost": -1.0, "b_time.sigma": 0.1, "b_time.sigma_intra": 0.08}


def demo(seed: Seed = 0) -> None:
    """Fit a simulated panel, and compare with the truth.

    Its tastes vary between respondents, and between one respondent's tasks.
    """
    import numpy as np
    import pandas as pd
    import typer

    from choicezoo.data.choices.layout import Columns
    from choicezoo.data.errors import whole_number
    from choicezoo.inference.families import fit
    from choicezoo.inference.results.formats import to_text
    from choicezoo.models.choice_models import MixedLogit
    from choicezoo.models.tastes.distributions import Fixed, Normal
    from choicezoo.simulate.choices import simulate_choices

    model = MixedLogit(
        utility="b_time*time + b_cost*cost",
        coefficients={"b_time": Normal(intra=True), "b_cost": Fixed()},
        columns=Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
    )
    random = np.random.default_rng([whole_number("seed", seed, least=0), 1])
    rows = pd.MultiIndex.from_product(
        [range(_RESPONDENTS), range(_TASKS), list("ABC")], names=["id", "task", "alt"]
    )
    tasks = pd.DataFrame(
        {"time": random.uniform(10, 60, len(rows)), "cost": random.uniform(1, 8, len(rows))}, rows
    )
    print(f"{_RESPONDENTS:,} simulated respondents each choose {_TASKS} times among 3 routes.")
    print(
        "Their taste for time varies between respondents (sigma) and between tasks (sigma_intra).\n",
        flush=True,
    )
    result = fit(model, simulate_choices(model, tasks, _TRUTH, seed=seed).table, seed=seed)
    table = result.summary()[["estimate", "std_err", "simulation_err"]]
    table.insert(0, "truth", pd.Series(_TRUTH))
    print(to_text(table))
    print(
        f"\nLog-likelihood {result.log_likelihood:.2f}, {'converged' if result.converged else 'NOT CONVERGED'}."
    )
    warn(result.warnings)
    if not result.converged:
        raise typer.Exit(3)
