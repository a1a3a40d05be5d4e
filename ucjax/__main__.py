import sys

from ucjax.cli.main import as_process

sys.exit(as_process())
