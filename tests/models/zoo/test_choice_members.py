"""Nests, rankings, regret and the GHK probit against their formulas, written out here in NumPy."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import choicezoo as cz
from choicezoo.models.files import model_from_keys

LABELS = ["a", "b", "c", "d", "e"]


def tasks(size, labels=LABELS, seed=0, offered=0.75):
    """Wide data in which the first two alternatives are always available."""
    random = np.random.default_rng([seed, 1])  # not the stream that simulates the answers
    columns = {f"{name}_{label}": random.normal(size=size) for name in "xw" for label in labels}
    available = {f"av_{x}": 1 * ((random.random(size) < offered) | (x in labels[:2])) for x in labels}
    return pd.DataFrame(columns | available)


def matrix(table, name, labels=LABELS):
    return table[[f"{name}_{label}" for label in labels]].to_numpy(dtype=float, na_value=np.nan)


def utilities(table, labels=LABELS, b=-1.0, c=0.5):
    value = b * matrix(table, "x", labels) + c * matrix(table, "w", labels)
    return np.where(matrix(table, "av", labels), value, -np.inf)


def model(**keys):
    usual = {
        "alternatives": LABELS,
        "utility": "b*x_{alt} + c*w_{alt}",
        "available": "av_{alt}",
        "coefficients": {"b": "fixed", "c": "fixed"},
        "columns": {"choice": "choice"},
    }
    return model_from_keys(usual | keys)


def held_fit(keys, table, values, **options):
    """Answers simulated at these values, and a fit in which only c is free."""
    values = {"b": -1.0} | values
    table = cz.simulate_choices(model(**keys), table, values | {"c": 0.5}).table
    return table, cz.fit(model(**keys, hold=values), table, **options)


def probabilities(result, table, labels=LABELS, **options):
    found = result.predict(table, **options).reset_index()
    wide = found.pivot(index="row", columns="alternative", values="probability")
    return wide.reindex(columns=labels).fillna(0).to_numpy()


NETWORK = {"nests": {"top": ["a", "mid"], "mid": ["b", "low"], "low": ["c", "d"], "side": ["a", "d"]}}
SCALES = {"nest.top": 1.2, "nest.mid": 1.7, "nest.low": 2.5, "nest.side": 1.9}
ALLOCATIONS = {"allocation[a,top]": 0.3, "allocation[d,side]": 0.6}


def log_generating_function(v):
    """McFadden's G for NETWORK. Its log is the logsum, whose slopes are the probabilities."""
    a, b, c, d, e = np.exp(v).T

    def norm(scale, *parts):
        return sum(part**scale for part in parts) ** (1 / scale)

    top = norm(1.2, 0.3 * a, norm(1.7, b, norm(2.5, c, 0.4 * d)))
    return np.log(top + norm(1.9, 0.7 * a, 0.6 * d) + e)


def test_a_network_of_nests_has_the_probabilities_and_surplus_of_its_generating_function():
    table, result = held_fit(NETWORK, tasks(60), SCALES | ALLOCATIONS)
    v = utilities(table, c=result.estimates["c"])
    slopes = [
        log_generating_function(v + step) - log_generating_function(v - step) for step in 1e-5 * np.eye(5)
    ]
    np.testing.assert_allclose(probabilities(result, table), np.transpose(slopes) / 2e-5, atol=1e-8)
    gain = log_generating_function(v + np.eye(5)[3]) - log_generating_function(v)
    found = result.surplus_change(table, table.assign(x_d=table["x_d"] - 1), "b")
    assert found["estimate"].item() == pytest.approx(gain.mean())
    assert result.estimates["allocation[a,side]"] == pytest.approx(0.7)


def test_a_held_allocation_stays_while_the_others_share_the_rest():
    nests = {"nests": {"p": ["a", "b"], "q": ["a", "c"], "r": ["a", "d"]}}
    scales = dict.fromkeys(["nest.p", "nest.q", "nest.r"], 4.0)
    truth = {"b": -1, "c": 0.5, "allocation[a,p]": 0.6, "allocation[a,q]": 0.15, "allocation[a,r]": 0.25}
    table = cz.simulate_choices(model(**nests), tasks(4000), truth | scales).table
    result = cz.fit(model(**nests, hold=scales | {"allocation[a,r]": 0.25}), table)
    assert result.converged
    assert result.statistics["n_parameters"] == 3
    assert result.estimates.filter(like="allocation").sum() == pytest.approx(1)
    assert result.estimates["allocation[a,r]"] == 0.25
    assert (
        abs(result.estimates["allocation[a,p]"] - 0.6)
        < 3 * result.summary()["std_err"]["allocation[a,p]"]
        < 0.15
    )


def test_an_allocation_at_its_boundary_is_named_and_has_no_error():
    truth = {"b": -1, "c": 0.5, "nest.p": 6}
    table = cz.simulate_choices(model(nests={"p": ["a", "b"]}), tasks(3000), truth).table
    result = cz.fit(model(nests={"p": ["a", "b"], "q": ["a", "c"]}, hold={"nest.p": 2, "nest.q": 2}), table)
    assert "allocation[a,p] is at its boundary, 1.00" in result.warnings[0]
    assert result.summary()["std_err"].filter(like="allocation").isna().all()


def test_an_inner_scale_under_the_outer_one_is_warned_of():
    nests = {"nests": {"outer": ["a", "inner"], "inner": ["b", "c"]}}
    _, result = held_fit(nests, tasks(50), {"nest.outer": 2, "nest.inner": 1.2})
    assert "nest.inner is under the scale of outer" in result.warnings[0]


def test_an_alternative_may_share_its_name_with_a_nest():
    names = [p.name for p in model(nests={"a": ["a", "b"], "c": ["d", "e"], "n": ["c", "a"]}).parameters]
    assert names[2:] == ["nest.a", "nest.c", "nest.n", "allocation[a,a]", "allocation[a,n]"]


RANKED = {"kind": "ranked", "columns": {"rank": "rank_{alt}"}}
BEST_WORST = {"kind": "best-worst", "columns": {"best": "best", "worst": "worst"}}


def log_probability_of_ranks(v, ranks, scales):
    total, v = 0.0, v.copy()
    for place, alternative in enumerate(np.argsort(ranks)[: np.isfinite(ranks).sum()]):
        scale = scales[min(place, len(scales) - 1)]
        total += scale * v[alternative] - logsumexp(scale * v)
        v[alternative] = -np.inf
    return total


@pytest.mark.parametrize("labels", [LABELS, list("abcdefghijkl")], ids=["written out", "looped"])
def test_a_partial_ranking_is_a_product_of_scaled_logits(labels):
    keys = RANKED | {"alternatives": labels, "depth": 4, "rank_scales": 3}
    table, result = held_fit(keys, tasks(80, labels), {"scale[2]": 0.7, "scale[3]": 0.4})
    v, ranks = utilities(table, labels, c=result.estimates["c"]), matrix(table, "rank", labels)
    expected = sum(log_probability_of_ranks(*task, [1, 0.7, 0.4]) for task in zip(v, ranks, strict=True))
    assert result.statistics["log_likelihood"] == pytest.approx(expected, abs=1e-8)
    equal = np.where(np.isfinite(v), 0, v)
    null = sum(log_probability_of_ranks(*task, [1]) for task in zip(equal, ranks, strict=True))
    assert result.statistics["null_log_likelihood"] == pytest.approx(null)


def test_long_ranks_with_a_code_for_no_rank_give_the_wide_fit():
    table = cz.simulate_choices(model(**RANKED, depth=2), tasks(80), {"b": -1, "c": 0.5}).table
    long = pd.wide_to_long(
        table.reset_index(), ["x", "w", "av", "rank"], "index", "alt", "_", r"\w"
    ).reset_index()
    columns = {"task": "index", "alternative": "alt", "rank": "rank"}
    keys = {"kind": "ranked", "utility": "b*x + c*w", "available": "av", "columns": columns}
    expected = cz.fit(model(**RANKED), table).estimates
    for missing in ([99], {"rank": [99]}):
        result = cz.fit(model(**keys, missing=missing), long.fillna(99))
        np.testing.assert_allclose(result.estimates, expected, atol=1e-6)


def test_maxdiff_is_a_logit_over_pairs():
    table, result = held_fit(BEST_WORST | {"method": "maxdiff"}, tasks(80), {})
    expected = 0.0
    for v, best, worst in zip(
        utilities(table, c=result.estimates["c"]), table["best"], table["worst"], strict=True
    ):
        gaps = {(LABELS[i], LABELS[j]): v[i] - v[j] for i, j in permutations(np.flatnonzero(v > -np.inf), 2)}
        expected += gaps[best, worst] - logsumexp(list(gaps.values()))
    assert result.statistics["log_likelihood"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        ([1, 2, 2, 3, 4], '"b" and "c" are tied at rank 2'),
        ([1, None, None, None, 5], '"e" has rank 5, but no alternative has rank 2'),
        ([0, 1, 2, 3, 4], '"0.*" in "rank_a" is not a rank'),
        ([1, 2.5, 3, 4, 5], '"2.5" in "rank_b" is not a rank'),
        ([1, "second", 3, 4, 5], '"second" in "rank_b" is not a rank'),
    ],
)
def test_bad_ranks_are_refused_with_their_row(ranks, message):
    rows = [[1, 2, 3, 4, 5]] * 3 + [ranks]
    table = tasks(4, offered=1).join(pd.DataFrame(rows, columns=[f"rank_{label}" for label in LABELS]))
    with pytest.raises(cz.InputError, match=f"3.*: {message}"):
        cz.fit(model(**RANKED), table)


def test_a_rank_for_an_unavailable_alternative_is_refused():
    table = tasks(3, offered=1).assign(**{f"rank_{x}": i + 1 for i, x in enumerate(LABELS)}, av_c=[1, 1, 0])
    with pytest.raises(cz.InputError, match=r'2.*: "c" has a rank, but is not available'):
        cz.fit(model(**RANKED), table)


def test_one_alternative_cannot_be_both_best_and_worst():
    with pytest.raises(cz.InputError, match=r'1.*: "a" is both the best and the worst'):
        cz.fit(model(**BEST_WORST), tasks(2).assign(best="a", worst=["b", "a"]))


@pytest.mark.parametrize("labels", [LABELS, list("abcdefghij")], ids=["written out", "looped"])
def test_regret_compares_each_listed_attribute_with_the_available_rivals(labels):
    keys = {
        "kind": "regret",
        "alternatives": labels,
        "utility": "(b + shift*(w_a > 0))*x_{alt} + c*w_{alt}",
        "regret": [["b", "shift"]],
        "coefficients": dict.fromkeys(["b", "shift", "c"], "fixed"),
    }
    table, result = held_fit(keys, tasks(40, labels), {"shift": 0.4})
    x = (-1 + 0.4 * (table[["w_a"]].to_numpy() > 0)) * matrix(table, "x", labels)
    rivals = matrix(table, "av", labels)[:, None, :] * (1 - np.eye(len(labels)))
    regret = (rivals * np.log(1 + np.exp(x[:, None, :] - x[:, :, None]))).sum(axis=2)
    expected = softmax(utilities(table, labels, 0, result.estimates["c"]) - regret, axis=1)
    np.testing.assert_allclose(probabilities(result, table, labels), expected, atol=1e-10)
    with pytest.raises(cz.InputError, match="a regret model has no surplus"):
        result.surplus_change(table, table, "b")


def cholesky_values(covariance, labels):
    """The parameters for errors with this covariance, whose first difference must have a variance of 2."""
    contrast = np.eye(len(labels))[1:] - np.eye(len(labels))[0]
    factor = np.linalg.cholesky(contrast @ covariance @ contrast.T)
    cells = list(zip(*np.tril_indices(len(factor)), strict=True))[1:]
    return {f"cholesky[{labels[i + 1]},{labels[j + 1]}]": factor[i, j] for i, j in cells}


GHK = {"kind": "probit", "covariance": "full"}


def test_ghk_has_the_probabilities_and_surplus_of_the_multivariate_normal():
    random = np.random.default_rng(1)
    root = random.normal(size=(5, 5))
    root *= 2**0.5 / np.linalg.norm(root[1] - root[0])
    table, result = held_fit(GHK, tasks(8), cholesky_values(root @ root.T, LABELS))
    v, expected = utilities(table, c=result.estimates["c"]), np.zeros((8, 5))
    for task, chosen in zip(*np.nonzero(v > -np.inf), strict=True):
        rivals = [j for j in np.flatnonzero(v[task] > -np.inf) if j != chosen]
        leads = root[rivals] - root[chosen]
        expected[task, chosen] = multivariate_normal(cov=leads @ leads.T).cdf(
            v[task, chosen] - v[task, rivals]
        )
    np.testing.assert_allclose(probabilities(result, table, draws=4096), expected, atol=3e-4)
    errors = (random.standard_normal((200_000, 5)) @ root.T)[:, None, :]
    gain = (v + np.eye(5)[4] + errors).max(axis=2) - (v + errors).max(axis=2)
    found = result.surplus_change(table, table.assign(x_e=table["x_e"] - 1), "b")
    assert found["estimate"].item() == pytest.approx(gain.mean(), abs=3e-3)


def test_ghk_agrees_with_the_exact_probit():
    labels, shared = LABELS[:4], np.array([0, 0, 1.2, 1.2])
    values = cholesky_values(np.eye(4) + np.outer(shared, shared), labels)
    table, ghk = held_fit(GHK | {"alternatives": labels}, tasks(600, labels), values)
    components = model(
        kind="probit",
        alternatives=labels,
        utility="b*x_{alt} + c*w_{alt} + e*('{alt}' in ('c', 'd'))",
        coefficients={"b": "fixed", "c": "fixed", "e": "normal"},
        hold={"b": -1, "e.mu": 0, "e.sigma": 1.2},
    )
    exact = cz.fit(components, table, estimator="exact")
    assert ghk.statistics["log_likelihood"] == pytest.approx(exact.statistics["log_likelihood"], abs=0.05)
    assert ghk.estimates["c"] == pytest.approx(
        exact.estimates["c"], abs=0.01 * exact.summary()["std_err"]["c"]
    )
    assert ghk.summary()["std_err"]["c"] == pytest.approx(exact.summary()["std_err"]["c"], rel=0.01)
    assert ghk.simulation_err["c"] > 0
    assert ghk.derived.loc["error.corr[c,d]", "estimate"] == pytest.approx((1 + 1.2**2) / (2 + 1.2**2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nests": {"m": ["a", "n"], "n": ["b", "m"]}}, "m is in n is in m"),
        ({"nests": {"m": ["a", "k"], "n": ["b", "k"], "k": ["c", "d"]}}, "the nest k is in both m and n"),
        ({"nests": {"m": ["a", "b"], "n": ["b", "a"]}}, "m and n have the same members"),
        ({"nests": {"m": ["a", "fats"], "fast": ["b", "c"]}}, 'Did you mean "fast"'),
        (NETWORK | {"hold": {"allocation[a,top]": 0.3, "allocation[a,side]": 0.3}}, "must add up to 1"),
        (RANKED | {"columns": {"rank": "rank"}}, "rank needs {alt} for wide data"),
        (RANKED | {"rank_scales": 5}, "rank_scales"),
        (BEST_WORST | {"method": "maxdiff", "worst_scale": True}, "one scale"),
        (BEST_WORST | {"columns": {"best": "best"}}, 'needs the key "worst"'),
        ({"kind": "regret", "regret": []}, "regret must list"),
        ({"kind": "regret", "regret": ["bb"]}, '"bb" is not a coefficient'),
        ({"kind": "regret", "regret": ["b", "c"], "utility": "b*c*x_{alt}"}, "are in one term"),
        ({"covariance": "full"}, 'covariance is for kind = "probit"'),
        (GHK | {"covariance": "diagonal"}, "covariance"),
    ],
)
def test_keys_that_make_no_model_are_refused(keys, message):
    with pytest.raises(cz.InputError, match=message):
        model(**keys)


def test_a_member_named_like_another_nest_is_the_alternative_as_in_release_1():
    rows = pd.MultiIndex.from_product([range(800), ["bus", "rail", "tram", "metro"]], names=["task", "mode"])
    tasks = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(rows))}, rows)

    def model(name):
        columns = cz.Columns(task="task", alternative="mode", choice="chosen")
        return cz.MixedLogit(
            "b*x", {"b": "fixed"}, columns, nests={"far": ["bus", "rail"], name: ["tram", "metro"]}
        )

    table = cz.simulate_choices(model("near"), tasks, {"b": 1, "nest.far": 2, "nest.near": 1.5}, seed=1).table
    clashing, plain = (cz.fit(model(name), table) for name in ("rail", "near"))
    np.testing.assert_allclose(clashing.estimates, plain.estimates)
    np.testing.assert_allclose(clashing.predict(tasks)["probability"], plain.predict(tasks)["probability"])


def test_a_circle_of_nests_is_refused_once_long_data_show_that_its_names_are_no_alternatives():
    table = pd.DataFrame({"task": 1, "mode": ["a", "b"], "x": [0.0, 1.0], "chosen": [1, 0]})
    columns = cz.Columns(task="task", alternative="mode", choice="chosen")
    circular = cz.MixedLogit("b*x", {"b": "fixed"}, columns, nests={"m": ["a", "n"], "n": ["b", "m"]})
    with pytest.raises(cz.InputError, match="m is in n is in m"):
        cz.fit(circular, table)
