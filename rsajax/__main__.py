import sys

from rsajax.cli import main

sys.exit(main())
