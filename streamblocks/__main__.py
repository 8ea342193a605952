import sys

from streamblocks.cli.main import main

sys.exit(main())
