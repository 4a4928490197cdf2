"""`python -m mediaepi`."""

import sys

from mediaepi.cli import main

if __name__ == "__main__":
    sys.exit(main())
