"""Run the suites, by default all: `python -m benchmarks [SUITE ...]`."""

import importlib
import pkgutil
import sys
import traceback
from pathlib import Path

from benchmarks import suites
from benchmarks.results import Results

SUITES = [module.name for module in pkgutil.iter_modules(suites.__path__)]


def main(names: list[str], folder: Path) -> int:
    """A suite that fails, as when costs disagree, leaves no figure, and the others go on."""
    if unknown := sorted(set(names) - set(SUITES)):
        print(f"no suite {', '.join(unknown)}; there are {', '.join(SUITES)}", file=sys.stderr)
        return 2
    results, failed = Results(folder), []
    for name in names or SUITES:
        print(f"Running {name}", file=sys.stderr, flush=True)
        try:
            rows = list(importlib.import_module(f"benchmarks.suites.{name}").run())
        except Exception:
            traceback.print_exc()
            rows = []
            failed.append(name)
        results.replace(name, rows)
    print(results.tables())
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:], Path(__file__).parent))
