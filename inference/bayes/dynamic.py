"""NUTS on a dynamic model."""

import json
import time

import numpy as np
import xarray as xr

from choicezoo.data.arrays import Floats
from choicezoo.data.stored import jsonable
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.bayes.nuts import Density, laplace, run_nuts
from choicezoo.inference.bayes.sampled import SamplerSettings
from choicezoo.inference.ccp.bayes.posterior import DynamicPosterior
from choicezoo.models.bayes.about import ATTRIBUTE, FORMAT, FORMAT_VERSION
from choicezoo.models.differences import jacobian
from choicezoo.models.dynamic.model import DynamicLogit


def sample_dynamic(
    model: DynamicLogit, table: TableLike, settings: SamplerSettings, predictive: bool
) -> "xr.DataTree":
    """The DataTree of the posterior. `settings` are the sampler's."""
    posterior = DynamicPosterior(model, table, settings["seed"])
    density = Density(posterior.pymc_model())

    def point(unconstrained: Floats) -> Floats:
        return posterior.point(dict(zip(density.names, density.variables(unconstrained), strict=True)))

    slopes = jacobian(point, density.start, 1e-6 * np.maximum(np.abs(density.start), 1e-3))
    # A log or a logit with little information is still held in by its prior.
    curvature = slopes.T @ posterior.curvature @ slopes + np.diag(1.0 * density.transformed)
    started = time.perf_counter()
    # The likelihood holds the GIL, so chains on several threads would only wait for each other.
    trace = run_nuts(density, *laplace(density, curvature), 1, **settings)
    seconds = round(time.perf_counter() - started, 2)
    groups, about = posterior.groups(trace, settings["seed"], predictive)
    about |= {"format": FORMAT, "format_version": FORMAT_VERSION}
    about["settings"] = {**about["settings"], **settings, "sampling_seconds": seconds}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs[ATTRIBUTE] = json.dumps(jsonable(about))
    return tree
