import sys

from ucjax.cli.main import main

sys.exit(main())
