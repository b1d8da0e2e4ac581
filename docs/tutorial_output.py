"""Run the tutorial and the README, and put what they print and draw into their pages."""

import io
import re
import shutil
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = DOCS / "index.md", DOCS.parent / "README.md"
# A block of code, and the output or the picture that follows it.
STEP = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n|\n!\[[^\]]*\]\((.*?)\))?", re.DOTALL)


def main():
    names = {}

    def run(step):
        with redirect_stdout(io.StringIO()) as printed:
            exec(step[1], names)  # noqa: S102
        if step[3]:
            names["figure"].savefig(DOCS / step[3], dpi=80)
        return step[0].replace(f"```text\n{step[2]}```", f"```text\n{printed.getvalue()}```")

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DOCS.parent / "examples", "examples")
        for page in PAGES:
            page.write_text(STEP.sub(run, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
