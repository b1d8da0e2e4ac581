import json
import re
import runpy
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.browser import browser as a_browser
from support.cases import balanced, model, simulated
from support.command import choicezoo, typeset
from support.members import MEMBERS

import choicezoo as cz
from choicezoo.data.expressions.parse import parse
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.equations import add_equations
from choicezoo.simulate.appendix.notation import typeset as as_latex
from choicezoo.simulate.appendix.notation import with_words

EXAMPLES = Path(__file__).parents[3] / "examples"
HOSTILE = r"<img src=x onerror=document.title=1> $a_b$ \input{x} 5% & é"


def rerun(folder):
    with chdir(folder / "rerun"):
        return runpy.run_path("rerun.py")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Two fits and a posterior, in which a column, a label and the title would all be markup."""
    mixed = model("a*x + b*y", {"a": "normal", "b": cz.Fixed(shifts=[HOSTILE])})
    tasks = balanced(60, 5).rename(columns={"income": HOSTILE})
    table = cz.simulate_choices(mixed, tasks, {"a.mu": 1, "a.sigma": 0.8, "b": -1, f"b.{HOSTILE}": 0.4}).table
    results = {
        HOSTILE: cz.fit(mixed, table, draws=60, draw_type=cz.Halton(shifted=True), seed=3, progress=False),
        "stopped": cz.fit(mixed, table, max_iterations=1, progress=False),
    }
    with pytest.warns(UserWarning, match="sample size|R-hat"):
        results["Bayes"] = cz.as_result(cz.sample(mixed, table, chains=2, draws=60, seed=5, progress=False))
    folder = tmp_path_factory.mktemp("appendix")
    return cz.appendix(results, folder, table=table, title=HOSTILE), folder, results, table


def test_the_latex_has_every_part_and_keeps_users_text(written):
    _, folder, results, _ = written
    text = " ".join(typeset(folder / "appendix.tex").split())
    assert text.count(HOSTILE) > 4
    assert f"{results[HOSTILE].estimates['a.mu']:.4g}"[:4] in text
    for part in (
        "NOT CONVERGED",
        "r_hat",
        f"numpy {np.__version__}",
        "seed=3",
        "python rerun.py",
        "900 rows",
    ):
        assert part in text


def test_the_summary_of_the_data_is_the_tables(written):
    found, table = written[0].tables["columns-1"], written[3]
    assert "w" not in found.index
    assert found.loc["id", "distinct"] == 60
    assert found.loc["x", ["mean", "max"]].tolist() == pytest.approx([table["x"].mean(), table["x"].max()])


def test_the_page_in_a_browser(written):
    alone = shutil.copy(written[1] / "appendix.html", written[1].parent / "alone.html")
    with a_browser() as browser:
        browser.get(Path(alone).as_uri())

        def each(selector, value):
            return browser.execute_script(
                f"return [...document.querySelectorAll('{selector}')].map(x => {value})"
            )

        assert browser.title == HOSTILE
        assert browser.get_log("browser") == []
        widths = each("img", "x.naturalWidth")
        assert len(widths) == sum(result.converged for result in written[2].values())
        assert min(widths) > 300
        assert HOSTILE in each("mtext", "x.textContent")
        assert HOSTILE in each("th", "x.textContent")
        # A fraction that the browser has laid out has its numerator above its denominator.
        gaps = each(
            "mfrac",
            "x.children[1].getBoundingClientRect().top - x.children[0].getBoundingClientRect().bottom",
        )
        assert len(gaps) == 3
        assert min(gaps) >= 0
        assert all(each("nav a", "document.querySelector(x.hash).textContent == x.textContent"))
        for width in (1200, 500):
            browser.set_window_size(width, 900)
            assert each("html", "x.scrollWidth <= x.clientWidth") == [True]


def test_the_script_gives_the_same_digits_from_a_saved_result_too(written, tmp_path):
    _, folder, results, table = written
    with pytest.warns(UserWarning, match="sample size|R-hat"):
        assert rerun(folder)["result"].estimates.equals(results["Bayes"].estimates)
    results[HOSTILE].save(tmp_path / "fit.json")
    table.to_parquet(tmp_path / "table.parquet")
    run = choicezoo(
        "appendix", tmp_path / "fit.json", "--data", tmp_path / "table.parquet", "--out", tmp_path / "a"
    )
    assert run.status == 0, run.err
    assert rerun(tmp_path / "a")["result"].estimates.equals(results[HOSTILE].estimates)


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("demand", "demand", {"agents": EXAMPLES / "demand_agents.csv"}),
        ("bus", "bus", {"estimator": "npl"}),
        ("journeys_classes", "journeys", {"starts": 2}),
    ],
)
def test_each_family_is_written_up_and_runs_again(name, data, options, tmp_path):
    result = cz.fit(EXAMPLES / f"{name}.toml", EXAMPLES / f"{data}.csv", **options)
    cz.appendix(result, tmp_path, table=EXAMPLES / f"{data}.csv", agents=options.get("agents"))
    assert all(parameter in typeset(tmp_path / "appendix.tex") for parameter in result.estimates.index[:2])
    assert rerun(tmp_path)["result"].estimates.equals(result.estimates)
    table = pd.read_csv(EXAMPLES / f"{data}.csv")
    fewer = table[table.iloc[:, 0] != table.iloc[0, 0]]
    with pytest.raises(cz.InputError, match="not the table that the result was fitted to"):
        cz.appendix(result, tmp_path / "other", table=fewer, agents=options.get("agents"))


@pytest.mark.parametrize(
    ("name", "truth", "options"),
    [
        ("bus", {"wear": 0.06, "price": 5}, {"estimators": ["nfxp", "qml"], "simulation": {"periods": 40}}),
        (
            "commute",
            {"asc_train": 0, "asc_car": "Normal(0, 1)", "b_time.mu": -0.05, "b_time.sigma": 0.02}
            | {"b_time.sigma_intra": 0.01, "b_cost.mu": -1, "b_cost.sigma": 0.4},
            {
                "estimators": {"few": {"draws": 20, "intra_draws": 4, "draw_type": cz.Halton()}},
                "respondents": 50,
            },
        ),
    ],
)
def test_a_study_runs_again_from_its_appendix(name, truth, options, tmp_path):
    files = EXAMPLES / f"{name}.toml", EXAMPLES / f"{name}.csv"
    study = cz.recovery(*files, truth, replications=2, seed=4, workers=1, **options)
    study.save(tmp_path / "study.nc")
    assert choicezoo("appendix", tmp_path / "study.nc", "--out", tmp_path / "a").status == 0
    assert "The root seed is 4" in typeset(tmp_path / "a" / "appendix.tex")
    again = rerun(tmp_path / "a")["study"].results
    pd.testing.assert_frame_equal(again.filter(like="estimate:"), study.results.filter(like="estimate:"))


def test_every_member_of_the_zoo_has_equations_that_typeset(tmp_path):
    out = Appendix("The zoo")
    for member in MEMBERS.values():
        add_equations(out, member.model(b={"distribution": "triangular", "intra": True}))
    out.write(tmp_path)
    assert "The answer follows a" not in typeset(tmp_path / "appendix.tex")
    mathematics = "".join(re.findall("<math.*?</math>", (tmp_path / "appendix.html").read_text()))
    assert "\\" not in mathematics, "a command that MathML lacks"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", "a - b + c"),
        ("-a*(x + y)", r"- a \cdot (x + y)"),
        ("a*-x", r"a \cdot (- x)"),
        ("(-a)**2 - a**2", "{(- a)}^{2} - {a}^{2}"),
        ("(a*b)**c", r"{(a \cdot b)}^{c}"),
        ("a/(b + 1e-7)", r"\frac{a}{b + 1 \cdot 10^{-7}}"),
        ("a*(x > 2 and not y)", r"a \cdot [[x > 2] \wedge [\neg y]]"),
    ],
)
def test_an_expression_keeps_its_meaning(text, expected):
    assert re.sub(r"\\text\{(\w+)\}", r"\1", with_words(as_latex(parse(text, "utility")), str)) == expected


def test_another_table_or_a_folder_of_the_users_is_refused(written, tmp_path):
    _, _, results, table = written
    with pytest.raises(cz.InputError, match="not the table that the result was fitted to"):
        cz.appendix(results["stopped"], tmp_path, table=table.assign(x=2 * table["x"]))
    (tmp_path / "appendix.tex").write_text("mine")
    with pytest.raises(cz.InputError, match="holds other files"):
        cz.appendix(results["stopped"], tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_no_text_in_a_stored_result_becomes_code_in_the_script(tmp_path):
    logit = model("a*x", {"a": "fixed"})
    cz.fit(logit, simulated(logit, {"a": 1}, 20)).save(tmp_path / "fit.json")
    stored = json.loads((tmp_path / "fit.json").read_text())
    stored["state"]["options"] = {"a=1);boom(b": 1, "draw_type": {"point set": "boom", "arguments": {}}}
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    cz.appendix(tmp_path / "fit.json", tmp_path / "a")
    assert "boom" not in (tmp_path / "a" / "rerun" / "rerun.py").read_text()
    assert "First fill in each ..." in (tmp_path / "a" / "appendix.html").read_text()
