import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def products():
    """One market of 8 products."""
    random = np.random.default_rng(0)
    return pd.DataFrame({"x": random.normal(size=8), "t": random.random(8), "xi": random.normal(0, 0.5, 8)})


@pytest.fixture
def markets():
    """Three markets of different sizes, with shares."""
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"city": list("aaaabbbccccc"), "brand": list("wxyzwxyvwxyz")})
    return frame.assign(x=random.normal(size=12), t=random.random(12), share=random.uniform(0.02, 0.15, 12))
