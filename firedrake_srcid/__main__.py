"""`python -m firedrake_srcid` is the command `srcid`."""

import sys

from .cli.main import main

sys.exit(main())
