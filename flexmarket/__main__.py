"""The `flexmarket` command, which `python -m flexmarket` runs too."""

from pipeline.cli import main

if __name__ == "__main__":
    main()
