"""Print pip constraints that pin each dependency to the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    bound = re.match(r"([\w.-]+)\s*>=\s*([\d.]+)", requirement)
    if bound is None:
        sys.exit(f'pyproject.toml: give "{requirement}" a lower bound, as in name>=1.2.')
    print(f"{bound[1]}=={bound[2]}")
