"""The main job: `ucjax solve`, on the paper's day unless a case is named."""

import sys

from ucjax.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["solve", *sys.argv[1:]], default_case="paper"))
