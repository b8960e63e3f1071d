"""`python -m sigflow` is the `sigflow` command."""

import sys

from sigflow.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
