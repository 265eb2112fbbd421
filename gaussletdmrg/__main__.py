"""``python -m gaussletdmrg``."""

import sys

from gaussletdmrg.cli import main

if __name__ == "__main__":
    sys.exit(main())
