import numpy as np
import pytest
from scipy import stats
from support.cases import balanced, model, simulated

import choicezoo as cz
from choicezoo.models.files import model_from_keys
from choicezoo.models.specification.moments import Moments
from choicezoo.models.specification.space import Space

THREE = model("a*x + b*y + c*w", dict.fromkeys("abc", "normal"), correlation={"inter": ["c", "a", "b"]})


def test_a_file_and_the_classes_give_the_same_model(tmp_path):
    (file := tmp_path / "model.toml").write_text("""
        utility = "a*x - b*y"
        columns = { respondent = "id", task = "task", alternative = "alt", choice = "chosen" }
        coefficients = { a = { distribution = "normal", intra = true, shifts = ["income"] }, b = "lognormal" }
        correlation.inter = ["a", "b"]
        start = { a.mu = 1, "corr(b, a)" = 0.2 }
    """)
    coefficients = {"a": cz.Normal(intra=True, shifts=["income"]), "b": cz.Lognormal()}
    built = model(
        "a*x - b*y", coefficients, correlation={"inter": ["a", "b"]}, start={"a.mu": 1, "corr(a,b)": 0.2}
    )
    assert cz.read_model(file) == built == model_from_keys(built.to_dict())
    assert [p.name for p in built.parameters] == [
        "a.mu",
        "b.mu",
        "a.income",
        "a.sigma",
        "b.sigma",
        "a.sigma_intra",
        "corr(a,b)",
    ]


def test_signed_sigmas_and_angles_report_the_covariance_that_they_make():
    space, raw = Space(THREE), np.array([0, 0, 0, 0.5, -1.5, 2.0, 0.4, 2.2, -0.9])
    scope = space.scope(raw, dict(zip(THREE.tastes.draws("inter"), np.eye(3), strict=True)))
    loadings = np.array([scope[name] for name in "abc"])
    sds = np.linalg.norm(loadings, axis=1)
    correlations = (loadings @ loadings.T / np.outer(sds, sds))[np.triu_indices(3, 1)]
    np.testing.assert_allclose(space.reported(raw)[3:], [*sds, *correlations])
    np.testing.assert_allclose(space.reported(space.unsigned(raw)), space.reported(raw))


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("normal", stats.norm(0.4, 0.7)),
        ("lognormal", stats.lognorm(0.7, scale=np.exp(0.4))),
        ("uniform", stats.uniform(-0.3, 1.4)),
        ("triangular", stats.triang(0.5, -0.3, 1.4)),
        ("johnson-sb", stats.johnsonsb(-0.4 / 0.7, 1 / 0.7)),
    ],
)
def test_tastes_and_their_moments_are_scipys(name, reference):
    specification = model("b*x", {"b": name})
    found = Moments(Space(specification), {}, np.ones(1))(np.array([0.4, 0.7]))
    assert [found["b.mean"], found["b.sd"]] == pytest.approx([reference.mean(), reference.std()], rel=1e-6)
    tastes = cz.simulate_choices(specification, balanced(3000, 1, 2), {"b.mu": 0.4, "b.sigma": 0.7}).tastes[
        "b"
    ]
    assert stats.kstest(tastes, reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["censored-normal", "lognormal", "triangular"])
def test_the_levels_variances_match_a_large_simulation(name):
    specification = model("b*x", {"b": {"distribution": name, "intra": True, "shifts": ["income"]}})
    values, tasks = (
        {"b.mu": 0.2, "b.income": 0.3, "b.sigma": 0.4, "b.sigma_intra": 0.5},
        balanced(6000, 20, 2),
    )
    tastes = cz.simulate_choices(specification, tasks, values).tastes["b"].groupby("respondent")
    income = {"$income": tasks.groupby("id")["income"].first().to_numpy()}
    found = Moments(Space(specification), income, np.ones(6000))(np.array(list(values.values())))
    within = tastes.var().mean()
    expected = [tastes.mean().mean(), np.sqrt(tastes.mean().var() - within / 20), np.sqrt(within)]
    assert [found["b.mean"], found["b.sd"], found["b.sd_intra"]] == pytest.approx(expected, rel=0.06)


def branded():
    table = simulated(model("a*x", {"a": "fixed"}), {"a": 1})
    return table.assign(brand=np.random.default_rng(1).choice(["own label", "acme", "zest"], len(table)))


@pytest.mark.parametrize(
    ("shorthand", "coefficient", "spelled"),
    [
        (
            "b(brand)",
            cz.Fixed(dummy=["acme", "own label", "zest"]),
            "b_own_label*(brand == 'own label') + b_zest*(brand == 'zest')",
        ),
        (
            "b(brand)",
            cz.Fixed(effects=["acme", "own label", "zest"]),
            "b_own_label*(brand == 'own label') + b_zest*(brand == 'zest') - (b_own_label + b_zest)*(brand == 'acme')",
        ),
        ("b", "constants", "b_1*(alt == 1) + b_2*(alt == 2)"),
    ],
)
def test_a_shorthand_fits_as_it_does_spelled_out(shorthand, coefficient, spelled):
    short = model(f"a*x + {shorthand}", {"a": "fixed", "b": coefficient}, alternatives=[0, 1, 2])
    found = cz.fit(short, branded())
    expected = cz.fit(model(f"a*x + {spelled}", dict.fromkeys(found.estimates.index, "fixed")), branded())
    np.testing.assert_allclose(found.estimates, expected.estimates, atol=1e-7)
    assert model_from_keys(short.to_dict()) == short


def test_constants_work_on_wide_data():
    wide = {"choice": [1, 2, 2, 3, 3, 3]}
    found = cz.fit(
        cz.MixedLogit(
            "asc + 0*{alt}", {"asc": "constants"}, cz.Columns(choice="choice"), alternatives=[1, 2, 3]
        ),
        wide,
    )
    np.testing.assert_allclose(found.estimates, np.log([2, 3]), atol=1e-4)


def test_a_level_that_is_not_listed_is_not_taken_for_the_base():
    with pytest.raises(cz.InputError, match=r'row \d+: "zest" in "brand" is not a level of b'):
        cz.fit(model("b(brand)", {"b": cz.Fixed(dummy=["acme", "own label"])}), branded())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coefficients": {"b": "normall"}}, 'Did you mean "normal"'),
        ({"coefficients": {"b": {"distribution": "normal", "intraa": True}}}, 'Did you mean "intra"'),
        ({"coefficients": {"b": "normal", "c": "fixed"}}, "does not use c"),
        (
            {"coefficients": {"b": {"distribution": "normal", "occasion": True}}},
            r"name occasion in \[columns\]",
        ),
        ({"start": {"b.sd": 1}}, "not a parameter"),
        ({"hold": {"b.sigma": -1}}, "at least 0"),
        ({"correlation": {"intra": ["b"]}}, "does not vary at that level"),
        ({"classes": 2}, "by-class"),
        ({"nests": {"n": [0, 1], "m": [1, 0]}}, "n and m have the same members"),
        ({"priors": {"b.mu": "__import__('os').getcwd()"}}, "must be a PyMC distribution"),
        ({"priors": {"b.mu": "Normal(0, 1)"}, "hold": {"b.mu": 0}}, "takes no prior"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(cz.InputError, match=message):
        model("b*x", **{"coefficients": {"b": "normal"}} | keys)


def test_correlations_that_make_no_matrix_are_refused():
    with pytest.raises(cz.InputError, match="does not make a correlation matrix"):
        model(
            THREE.utility,
            THREE.coefficients,
            correlation=THREE.correlation,
            hold={"corr(a,b)": 0.9, "corr(a,c)": 0.9, "corr(b,c)": -0.9},
        )
