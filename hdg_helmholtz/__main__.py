"""`python -m hdg_helmholtz`."""

import sys

from hdg_helmholtz.cli.main import main

sys.exit(main())
