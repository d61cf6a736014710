"""`python -m funcspace`."""

import sys

from funcspace.cli import main

if __name__ == "__main__":
    sys.exit(main())
