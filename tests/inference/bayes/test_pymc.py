import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special
from support.cases import model, simulated

import choicezoo as cz
from choicezoo.inference.bayes.nuts import Density

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = model("a*x", {"a": "normal"})
TABLE = simulated(MODEL, {"a.mu": 1, "a.sigma": 1}, respondents=25, options=2)
SHORT = {"draws": 60, "tune": 20, "chains": 2}


@pytest.mark.parametrize("prior", ["StudentT(nu=3, mu=0)", "Cauchy(0, 1)", "SkewNormal(alpha=2)", "Flat()"])
def test_a_sigma_takes_a_prior_on_the_whole_line(prior):
    specification = model("a*x", {"a": "normal"}, priors={"a.sigma": prior})
    tree = cz.sample(specification, TABLE, **SHORT, predictive="Flat" in prior)
    assert 0 < tree["posterior"]["a.sigma"].min() < tree["posterior"]["a.sigma"].mean() < 2
    density = Density(specification.to_pymc(TABLE))
    assert np.isfinite(density.logp(density.start)[0])


def test_a_prior_may_be_a_pymc_distribution():
    priors = {"a.mu": pm.Normal.dist(1, 2), "a.sigma": pm.Gamma.dist(2, 4)}
    assert model("a*x", {"a": "normal"}, priors=priors).priors == {
        "a.mu": "Normal(mu=1.0, sigma=2.0)",
        "a.sigma": "Gamma(alpha=2.0, beta=4.0)",
    }


def test_sample_takes_random_seed_leaves_an_open_model_alone_and_serves_arviz():
    with pm.Model() as outer:
        tree = cz.sample(MODEL, TABLE, **SHORT, random_seed=3, predictive=True)
    assert not outer.named_vars
    assert tree["posterior"].equals(cz.sample(MODEL, TABLE, **SHORT, seed=3)["posterior"])
    assert az.loo(tree).n_data_points == 25
    assert az.loo_pit(tree)["choice"].shape == (150,)
    assert list(az.psense_summary(tree).index) == ["a.mu", "a.sigma"]


def test_the_likelihood_takes_a_variable_for_each_respondent():
    slopes = np.linspace(-1, 2, 25)
    with pm.Model() as built:
        cz.ChoiceLikelihood("y", model("a*x", {"a": "fixed"}), TABLE, {"a": slopes})
    lead = (TABLE["x"] * (2 * TABLE["chosen"] - 1)).to_numpy().reshape(25, 6, 2).sum(axis=2)
    found = built.logp(sum=False)[0].eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, special.log_expit(lead * slopes[:, None]).sum(axis=1))


def test_a_pymc_trace_has_answers_a_log_likelihood_and_a_result():
    built, quick = pm.do(MODEL.to_pymc(TABLE).copy(), {"a.sigma": 0.5}), {"mode": "FAST_COMPILE"}
    prior = pm.sample_prior_predictive(20, model=built, random_seed=0, compile_kwargs=quick)
    trace = az.from_dict({"posterior": {"a.mu": prior["prior"]["a.mu"].to_numpy()}})
    trace["posterior"], trace["constant_data"] = prior["prior"], prior["constant_data"]
    pm.compute_log_likelihood(trace, model=built, progressbar=False, compile_kwargs=quick)
    assert trace["log_likelihood"]["choices"].shape == (1, 20, 25)
    assert set(np.unique(prior["prior_predictive"]["choices"])) == {0, 1}
    assert list(cz.as_result(trace).estimates) == pytest.approx([prior["prior"]["a.mu"].mean().item(), 0.5])
