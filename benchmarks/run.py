"""Run the named benchmarks, or all of them, on an otherwise idle machine. Exits with 1 if a target is missed."""

import sys
import traceback
from importlib import import_module
from pathlib import Path


def main() -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    met = True
    for name in sys.argv[1:] or known:
        print(f"== {name}", flush=True)
        try:
            for ratio in import_module(f"bench_{name}").measure():
                print(ratio, flush=True)
                met &= ratio.met
        except Exception:
            traceback.print_exc()
            met = False
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
