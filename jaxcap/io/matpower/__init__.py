"""MATPOWER cases, as `.m` and `.mat` files."""

from jaxcap.io.matpower.read import read_matpower
from jaxcap.io.matpower.write import write_matpower

__all__ = ["read_matpower", "write_matpower"]
