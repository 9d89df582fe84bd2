"""MATPOWER cases, as `.m` and `.mat` files."""

from jaxcap.io.matpower.read import read_matpower

__all__ = ["read_matpower"]
