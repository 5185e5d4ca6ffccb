"""`python -m jaxosc` is the `jaxosc` command."""

import sys

from jaxosc.cli.main import main

sys.exit(main())
