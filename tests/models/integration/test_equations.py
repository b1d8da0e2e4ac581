"""Each estimator against a slow transcription of its equation, which shares no code with the product."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support.cases import likelihood, model, ragged, value_at

import choicezoo as cz

R, K = 35, 3
VALUES = {
    "a.mu": 0.4, "b.mu": -0.3, "c": 0.7, "a.income": 0.5, "a.sigma": 0.9, "b.sigma": 0.6,
    "a.sigma_intra": 0.8, "b.sigma_intra": 0.5, "corr(a,b)": -0.4, "corr_intra(a,b)": 0.3,
}  # fmt: skip
TRANSFORMS = {
    "normal": lambda x: x,
    "lognormal": math.exp,
    "censored-normal": lambda x: max(x, 0),
    "johnson-sb": lambda x: math.exp(x) / (1 + math.exp(x)),
    "uniform": lambda x: x,
    "triangular": lambda x: x,
}
UTILITIES = {
    "a*x - b*y + c*w": lambda a, b, c, x, y, w: a * x - b * y + c * w,
    "-b * (x + a*y) + c*w/2": lambda a, b, c, x, y, w: -b * (x + a * y) + c * w / 2,
    "exp(a*x/3) + b*abs(y)**c": lambda a, b, c, x, y, w: np.exp(a * x / 3) + b * abs(y) ** c,
}


def halton(index, base):
    digits = np.base_repr(index, base)[::-1]
    return stats.norm.ppf(sum(int(digit) / base ** (place + 1) for place, digit in enumerate(digits)))


def shaped(z, distribution):
    u = (1 + math.erf(z / math.sqrt(2))) / 2
    if distribution == "triangular":
        return math.sqrt(2 * u) - 1 if u < 0.5 else 1 - math.sqrt(2 * (1 - u))
    return 2 * u - 1 if distribution == "uniform" else z


def transcription(table, estimator, distribution, utility):
    """Draw i of a stream of n is point 100 + stream * n + i of the Halton sequence."""
    v, people = VALUES, [[task for _, task in person.groupby("task")] for _, person in table.groupby("id")]
    people = [[{name: task[name].to_numpy() for name in task} for task in tasks] for tasks in people]
    points = {
        base: [halton(100 + i, base) for i in range(sum(map(len, people)) * R * K)] for base in (2, 3, 5, 7)
    }

    def probability(task, outer, inner):
        a, b = v["a.mu"] + v["a.income"] * task["income"][0], v["b.mu"]
        for suffix, (first, second), index in (("", (2, 3), outer), ("_intra", (5, 7), inner)):
            rho, z1, z2 = v[f"corr{suffix}(a,b)"], points[first][index], points[second][index]
            a += v[f"a.sigma{suffix}"] * z1
            b += v[f"b.sigma{suffix}"] * shaped(rho * z1 + math.sqrt(1 - rho**2) * z2, distribution)
        odds = np.exp(
            UTILITIES[utility](a, TRANSFORMS[distribution](b), v["c"], task["x"], task["y"], task["w"])
        )
        return odds @ task["chosen"] / odds.sum()

    total, first = 0.0, 0
    for n, tasks in enumerate(people):
        numbered, first = list(enumerate(tasks, first)), first + len(tasks)
        if estimator.startswith("pooled"):  # eq. 8 and 13
            for t, task in numbered:
                stream = t if estimator == "pooled" else n
                total += math.log(np.mean([probability(task, stream * R + r, t * R + r) for r in range(R)]))
            continue
        inner = {
            "panel": lambda t, r: range(t * K, t * K + K),  # eq. 11
            "single-draw": lambda t, r: [t * R + r],  # eq. 12
            "panel-fresh": lambda t, r: range((t * R + r) * K, (t * R + r + 1) * K),  # eq. 7 of 2009
        }[estimator]
        products = [
            math.prod(np.mean([probability(task, n * R + r, k) for k in inner(t, r)]) for t, task in numbered)
            for r in range(R)
        ]
        total += math.log(np.mean(products))
    return total


def specification(distribution, utility):
    coefficients = {
        "a": cz.Normal(intra=True, shifts=["income"]),
        "b": {"distribution": distribution, "intra": True},
        "c": "fixed",
    }
    return model(utility, coefficients, correlation={"inter": ["a", "b"], "intra": ["a", "b"]})


@pytest.mark.parametrize("estimator", ["panel", "pooled", "pooled-shared", "single-draw", "panel-fresh"])
@pytest.mark.parametrize(
    ("distribution", "utility"), [*zip(["normal", "lognormal", "normal"], UTILITIES, strict=True)]
)
def test_each_estimator_equals_its_equation(estimator, distribution, utility):
    table = ragged(1, respondents=4)
    function = likelihood(specification(distribution, utility), table, estimator, R, K, "halton")
    assert not function.kernels.obstacle
    assert value_at(function, VALUES) == pytest.approx(
        transcription(table, estimator, distribution, utility), abs=1e-10
    )


@pytest.mark.parametrize("distribution", TRANSFORMS)
def test_each_distribution_equals_its_formula(distribution):
    table, utility = ragged(2, respondents=3), "a*x - b*y + c*w"
    function = likelihood(specification(distribution, utility), table, "panel", R, K, "halton")
    assert value_at(function, VALUES) == pytest.approx(
        transcription(table, "panel", distribution, utility), abs=1e-10
    )


@pytest.mark.parametrize("level", ["inter", "intra"])
@pytest.mark.parametrize("estimator", ["panel", "pooled", "pooled-shared"])
def test_one_level_equals_its_integral(level, estimator):
    """Eq. 3, 6, 8 and 9, against adaptive quadrature."""
    table, expected = ragged(3), 0.0
    for _, unit in table.groupby(["id"] if (level, estimator) == ("inter", "panel") else ["id", "task"]):
        tasks = [(task["x"].to_numpy(), task["chosen"].to_numpy()) for _, task in unit.groupby("task")]

        def integrand(b, tasks=tasks):
            return stats.norm.pdf(b, 0.5, 1.2) * math.prod(
                np.exp(b * x) @ y / np.exp(b * x).sum() for x, y in tasks
            )

        expected += math.log(integrate.quad(integrand, -12, 12)[0])
    specification = model("b*x", {"b": cz.Normal(inter=level == "inter", intra=level == "intra")})
    function = likelihood(specification, table, estimator, 2**15, 2**15)
    sigma = "b.sigma" if level == "inter" else "b.sigma_intra"
    assert value_at(function, {"b.mu": 0.5, sigma: 1.2}) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("draw_type", ["sobol", "lattice", "net", "mlhs", "halton-shifted"])
def test_paired_draws_are_independent_of_each_other(draw_type):
    """So a single intra draw for each inter draw tends to the nested integral."""
    specification, table = model("b*x", {"b": cz.Normal(intra=True)}), ragged(4, tasks=(3, 3), options=(2, 2))
    values = {"b.mu": 0.5, "b.sigma": 1.0, "b.sigma_intra": 2.0}
    nested = value_at(likelihood(specification, table, "panel", 2048, 2048), values)
    single = value_at(likelihood(specification, table, "single-draw", 2**16, None, draw_type), values)
    assert single == pytest.approx(nested, abs=0.03)


@pytest.mark.parametrize("estimator", ["panel", "pooled", "pooled-shared"])
@pytest.mark.parametrize(("mu", "sigma"), [(0.5, 1), (30, 15), (0, 200), (300, 20), (1e4, 3), (1e4, 1e4)])
def test_one_task_each_equals_its_sum_over_draws_at_utilities_of_any_size(estimator, mu, sigma):
    table = ragged(4, respondents=12, tasks=(1, 1), options=(2, 4))
    expected = []
    for n, task in table.groupby("id"):
        z, x = np.array([halton(100 + n * R + r, 2) for r in range(R)]), task["x"].to_numpy()
        logs = special.log_softmax((mu + sigma * z)[:, None] * x, axis=1)
        chosen = logs @ task["chosen"]
        slopes = special.softmax(chosen) * (x @ task["chosen"] - np.exp(logs) @ x)
        expected.append([special.logsumexp(chosen) - math.log(R), slopes.sum(), slopes @ z])
    function = likelihood(model("b*x", {"b": "normal"}), table, estimator, R, K, "halton")
    found = np.column_stack(function(np.array([mu, sigma], dtype=float)))
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
