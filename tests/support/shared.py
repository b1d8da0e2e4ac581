"""The reference data and example models, which lie beside the checkout where they are available."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"

EXAMPLE_DATA = {
    "cars": "blp_products.csv",
    "cars_supply": "blp_products.csv",
    "drug_best_worst": "drug_choice.csv",
    "mode_choice_rp_sp": "mode_choice.csv",
    "swiss_route_custom": "swiss_route.csv",
    "swissmetro_box_cox": "swissmetro.dat",
    "drug_hybrid": "drug_choice.csv",
    "housing_ordered": "housing.csv",
    "optima_hybrid": "optima.csv",
    "time_use_mdcev": "time_use.csv",
    "game_ranked": "game.csv",
    "mode_choice_regret": "mode_choice.csv",
    "mode_choice_three_levels": "mode_choice.csv",
    "swissmetro_cross_nested": "swissmetro.dat",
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
    known = (json.loads(shared(f"data/{file}.json").read_text()) for file in ("expected", "expected_zoo"))
    return next(results[name] for results in known if name in results)
