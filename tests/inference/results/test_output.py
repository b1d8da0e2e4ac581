"""Users' names stay text in everything that we write, and stored results open."""

import csv
import io
import json
from html.parser import HTMLParser

import pandas as pd
import pytest
from support.cases import model, simulated
from support.command import typeset

import choicezoo as cz

NAMES = ["a_b & <c> 5%", "=HYPERLINK(1)", "$x$ \\input{y} | #1 ~^", "[é]--β"]


@pytest.fixture(scope="module")
def tables():
    table = simulated(model("a*x", {"a": "fixed"}), {"a": 1}, options=4)
    table = table.assign(alt=[NAMES[alt] for alt in table["alt"]]).rename(columns={"income": NAMES[0]})
    result = cz.fit(model("a*x", {"a": cz.Fixed(shifts=[NAMES[0]])}), table)
    return result, result.shares(table)


def test_latex_compiles_and_shows_the_names(tables, tmp_path):
    body = "\n\n".join(cz.export(table, "latex") for table in tables)
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs}\begin{document}"
    (file := tmp_path / "paper.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    text = typeset(file)
    assert all(name in text for name in (f"a.{NAMES[0]}", *NAMES))


def test_html_holds_the_names_as_text(tables):
    class Reader(HTMLParser):
        text, tags = "", frozenset()

        def handle_data(self, data):
            self.text += data

        def handle_starttag(self, tag, attrs):
            self.tags |= {tag}

    reader = Reader()
    reader.feed(tables[0]._repr_html_() + cz.export(tables[1], "html"))
    assert all(name in reader.text for name in (f"a.{NAMES[0]}", *NAMES))
    assert "c" not in reader.tags


def test_markdown_renders_the_names_as_text(tables):
    from markdown_it import MarkdownIt

    tokens = MarkdownIt().enable("table").parse(cz.export(tables[1], "markdown"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert set(NAMES) <= {"".join(child.content for child in cell) for cell in cells}


def test_csv_holds_no_formula_and_every_digit(tables, tmp_path):
    rows = list(csv.reader(io.StringIO(cz.export(tables[1], tmp_path / "shares.csv"))))
    assert "'=HYPERLINK(1)" in [row[0] for row in rows]
    assert [float(row[1]) for row in rows[1:]] == list(tables[1]["share"])
    assert list(pd.read_csv(io.StringIO(tables[0].to_csv()), dtype=str)["estimate"].map(float)) == list(
        tables[0].estimates
    )


def test_a_newer_format_and_a_damaged_file_are_refused(tables, tmp_path):
    tables[0].save(file := tmp_path / "fit.json")
    content = json.loads(file.read_text())
    for text, message in (
        (json.dumps(content | {"format_version": 99}), "format version 99.*Upgrade"),
        (json.dumps(content)[:200], "cut short"),
        (json.dumps(content | {"estimates": 3}), "damaged"),
        ("[1]", "not a choicezoo result"),
    ):
        file.write_text(text)
        with pytest.raises(cz.InputError, match=message):
            cz.load(file)


def test_a_failed_write_leaves_the_old_file(tables, tmp_path, monkeypatch):
    (file := tmp_path / "fit.json").write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(cz.InputError, match="No space left"):
        tables[0].save(file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
