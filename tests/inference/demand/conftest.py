import numpy as np
import pandas as pd
import pytest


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
