from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.shared import example, shared

import choicezoo as cz


@pytest.fixture(scope="session")
def nevo():
    """The model with its price and firm named, the products and the agents."""
    file, products = example("nevo")
    model = cz.read_model(file)
    model = replace(model, columns=replace(model.columns, price="prices", firm="firm_ids"))
    return model, pd.read_csv(products), pd.read_csv(shared("data/nevo_agents.csv"))


@pytest.fixture(scope="session")
def nevo_fit(nevo):
    return cz.fit(*nevo[:2], agents=nevo[2])


@pytest.fixture
def make_products():
    """Markets without shares. `e` is standard normal, to be scaled into xi."""

    def make(markets=60, products=10, seed=0):
        random, count = np.random.default_rng(seed), markets * products
        city = np.repeat(range(markets), products)
        frame = pd.DataFrame({"city": city, "brand": np.tile(range(products), markets)})
        frame["x"] = random.normal(size=count) * random.uniform(0.3, 1.5, markets)[city]
        frame["cost"] = random.uniform(0, 2, count) + random.uniform(0, 1, markets)[city]
        frame["gap"] = frame.groupby("city")["x"].transform(
            lambda x: np.abs(x.values[:, None] - x.values).mean(1)
        )
        return frame.assign(ad=random.normal(size=count), e=random.normal(size=count))

    return make
