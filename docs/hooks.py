"""MkDocs hooks: the API reference from the docstrings, and links to the notebooks."""

import inspect
from functools import cached_property
from itertools import chain
from pathlib import Path

from mkdocs.structure.files import File

import choicezoo as cz
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.demand.result import DemandResult
from choicezoo.inference.post.result import ChoiceResult
from choicezoo.models.dynamic.solution import Solution
from choicezoo.simulate.choices import Simulation
from choicezoo.simulate.designs.result import Design
from choicezoo.simulate.studies.summary import Recovery

RETURNED = (ChoiceResult, DemandResult, DynamicResult, Solution, Design, Simulation, Recovery)
MODEL_METHODS = {
    "MixedLogit.to_pymc": cz.MixedLogit.to_pymc,
    "MixedProbit.to_pymc": cz.MixedProbit.to_pymc,
    "Ranked.to_pymc": cz.Ranked.to_pymc,
    "BestWorst.to_pymc": cz.BestWorst.to_pymc,
    "Regret.to_pymc": cz.Regret.to_pymc,
    "Custom.to_pymc": cz.Custom.to_pymc,
    "Joint.to_pymc": cz.Joint.to_pymc,
    "Demand.shares": cz.Demand.shares,
    "Demand.equilibrium": cz.Demand.equilibrium,
    "DynamicLogit.solve": cz.DynamicLogit.solve,
}


def _entry(name: str, value: object, depth: int) -> list[str]:
    lines = [f"{'#' * depth} `{name}`"]
    if not (inspect.isclass(value) and (issubclass(value, BaseException | cz.Result) or value in RETURNED)):
        signature = inspect.signature(value)
        bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
        lines.append(f"```py\n{name}{inspect.Signature(bare)}\n```")
    text, prompt, example = (inspect.getdoc(value) or "").partition(">>>")
    lines += [text, *[f"```pycon\n{prompt}{example}\n```"] * bool(prompt)]
    if inspect.isclass(value) and (value in (cz.Result, *RETURNED)):
        for method, function in vars(value).items():
            if inspect.isfunction(function) and function.__doc__ and not method.startswith("_"):
                lines += _entry(method, function, depth + 1)
            elif isinstance(function, cached_property) and function.__doc__ and value in RETURNED:
                lines += [f"{'#' * (depth + 1)} `{method}`", inspect.getdoc(function)]
    return lines


def on_files(files, config):
    public = dict(sorted(({name: getattr(cz, name) for name in cz.__all__} | MODEL_METHODS).items()))
    entries = (
        _entry(name, value, 2)
        for name, value in (public | {kind.__name__: kind for kind in RETURNED}).items()
    )
    files.append(File.generated(config, "api.md", content="\n\n".join(["# API reference", *chain(*entries)])))
    for notebook in sorted((Path(config.docs_dir).parent / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../notebooks/", "](notebooks/")
