"""``python -m gibbsglm DATA FORMULA``: fit a model, and print its summary."""

import sys

from gibbsglm.command.arguments import parser
from gibbsglm.command.run import main

__all__ = ["main", "parser"]

if __name__ == "__main__":
    sys.exit(main())
