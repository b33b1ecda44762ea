"""`python -m pipeline` is the `flexmarket` command, as projects of format 1 call it."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the working folder first, where a user's `features.py` would be taken for ours.
    if not sys.flags.safe_path:
        ours = Path(__file__).resolve().parents[1]
        if Path(sys.path[0]).resolve() != ours:
            del sys.path[0]

    from pipeline.cli import main

    main()
