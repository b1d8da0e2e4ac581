"""The manual's and the README's examples run."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from support.command import choicezoo

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert choicezoo("examples").status == 0
    return tmp_path


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged|Pareto).*")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_runs_and_its_fits_converge(page, scratch, capsys):
    (scratch / "page.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), "utf-8"
    )
    runpy.run_path("page.py")
    assert "NOT CONVERGED" not in capsys.readouterr().out


def test_the_readmes_fit_commands_run(scratch):
    commands = re.findall(
        r"^choicezoo ((?:fit|predict) [^#\n]*)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    assert {choicezoo(*shlex.split(command)).status for command in commands} == {0}


def test_copying_the_examples_again_keeps_a_users_edits(scratch):
    (scratch / "examples" / "commute.toml").write_text("mine")
    (scratch / "examples" / "bus.csv").unlink()
    assert "Wrote 1 files" in choicezoo("examples").out
    assert (scratch / "examples" / "commute.toml").read_text() == "mine"
    assert choicezoo("examples", "--out", "examples/bus.csv").status == 2
