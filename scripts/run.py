"""The main job: `ucjax solve`, on the paper's day unless a case is named."""

import sys

from ucjax.cli.main import as_process

if __name__ == "__main__":
    sys.exit(as_process(["solve", *sys.argv[1:]], default_case="paper"))
