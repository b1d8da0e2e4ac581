"""Fit Electricity with xlogit, and print the seconds that the fit took and its estimates. Arguments: file, draws."""

import json
import sys
import time

import pandas as pd
from xlogit import MixedLogit

table, names = pd.read_csv(sys.argv[1]), ["pf", "cl", "loc", "wk", "tod", "seas"]
started, model = time.perf_counter(), MixedLogit()
model.fit(
    table[names], table["choice"], names, table["alt"], table["chid"], dict.fromkeys(names, "n"),
    panels=table["id"], n_draws=int(sys.argv[2]), verbose=0,
)  # fmt: skip
seconds = time.perf_counter() - started
labels = [f"b_{name}.{part}" for part in ("mu", "sigma") for name in names]
estimates = {
    label: abs(x) if "sigma" in label else x for label, x in zip(labels, model.coeff_.tolist(), strict=True)
}
print(json.dumps({"seconds": seconds, "estimates": estimates}))
