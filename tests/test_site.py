"""The built manual in a browser, opened from a folder with no network."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.browser import browser

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    if not shutil.which("make"):
        pytest.skip("make is not installed")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run(["make", "typing-tree"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "-q", "--strict", "-d", folder], cwd=ROOT, check=True
    )
    return folder


def test_no_page_loads_anything_from_a_network(site):
    for page in site.glob("*.html"):
        assert not re.findall(
            r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//[^"]*', page.read_text("utf-8")
        )


def test_search_finds_a_model_and_formulas_are_set(site):
    waiting = pytest.importorskip("selenium.webdriver.support.wait")
    with browser() as window:
        window.set_window_size(1400, 900)
        window.get((site / "gallery.html").as_uri())
        assert "$$" not in window.find_element("tag name", "article").text
        assert min(part.size["height"] for part in window.find_elements("tag name", "mfrac")) > 20
        window.find_element("name", "query").send_keys("satiation")
        links = waiting.WebDriverWait(window, 60).until(
            lambda _: window.find_elements("css selector", ".md-search-result__link")
        )
        assert any("mdcev" in link.get_attribute("href") for link in links)


def test_the_recipe_for_a_new_member_shows_the_file_that_it_names(site):
    text = re.sub(r"<[^>]*>", "", (site / "architecture.html").read_text("utf-8"))
    assert "class Poisson(" in text


def test_the_reference_has_inherited_parameters_and_methods(site):
    text = re.sub(r"<[^>]*>", "", (site / "api.html").read_text("utf-8"))
    assert text.count("The number of latent classes.") >= 10
    assert "Find where the sales go" in text
