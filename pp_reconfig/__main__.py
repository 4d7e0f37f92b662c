import sys

from pp_reconfig.cli import main

sys.exit(main())
