"""The command line: arguments and exit codes.

Its modules import the rest of jaxcap inside functions, so that `--help` answers at once.
"""

from jaxcap.cli.app import main

__all__ = ["main"]
