"""The reference data and example models, which lie beside the checkout where they are available."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"

EXAMPLE_DATA = {
    "cars": "blp_products.csv",
    "cars_supply": "blp_products.csv",
    "electricity": "electricity.csv",
    "mode_canada": "mode_canada.csv",
    "nevo": "nevo_products.csv",
    "rust_bus": "rust_group4.csv",
    "swiss_route_inter_intra": "swiss_route.csv",
    "swiss_route_latent_class": "swiss_route.csv",
    "swiss_route_wtp": "swiss_route.csv",
    "swissmetro_logit": "swissmetro.dat",
    "swissmetro_nested": "swissmetro.dat",
    "swissmetro_panel": "swissmetro.dat",
    "yogurt_wtp": "yogurt.csv",
}


def shared(path):
    if not SHARED.is_dir():
        pytest.skip("the folder of reference data, ../shared, is absent")
    return SHARED / path


def example(name):
    """The model file and its data."""
    return shared(f"examples/{name}.toml"), shared(f"data/{EXAMPLE_DATA[name]}")


def expected(name):
    return json.loads(shared("data/expected.json").read_text())[name]
