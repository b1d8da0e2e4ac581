"""Users' names stay text in everything that we write, and stored results open."""

import csv
import io
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import openpyxl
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


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    texts = ["=1+1", "-x", "@a", "#N/A", "007", "1/2", "TRUE", "é\nb"]
    frame = pd.DataFrame({"=share": np.arange(8) / 3, "id": 2**60 + 1, "gap": np.nan, "high": np.inf}, texts)
    cz.export(frame, tmp_path / "table.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "table.xlsx")["table"].iter_rows()
    assert (header[1].value, header[1].data_type) == ("=share", "s")
    assert [(row[0].value, row[0].data_type) for row in rows] == [(text, "s") for text in texts]
    assert [row[1].value for row in rows] == pytest.approx(np.arange(8) / 3, rel=1e-15)
    assert [cell.value for cell in rows[0][2:]] == [str(2**60 + 1), None, "inf"]


def test_a_results_workbook_has_its_estimates_and_its_warnings(tmp_path):
    result = replace(
        cz.load(Path(__file__).parents[2] / "promises/format-1/logit.json"), warnings=("=a\x07",)
    )
    cz.export(result, tmp_path / "fit.xlsx")
    sheets = pd.read_excel(tmp_path / "fit.xlsx", sheet_name=None, index_col=0)
    pd.testing.assert_frame_equal(sheets["estimates"], result.summary(), check_index_type=False)
    assert sheets["fit"].loc["log_likelihood", "value"] == pytest.approx(result.log_likelihood)
    assert list(sheets["warnings"].index) in (["=a_x0007_"], ["=a\x07"])
