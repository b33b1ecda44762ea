"""`python -m pipeline` is the `flexmarket` command."""

from pipeline.cli import main

if __name__ == "__main__":
    main()
