"""pandapower networks, as objects and as JSON files. pandapower is imported on first use."""

from jaxcap.io.pandapower.apply import apply_to_pandapower
from jaxcap.io.pandapower.read import from_pandapower, read_pandapower

__all__ = ["apply_to_pandapower", "from_pandapower", "read_pandapower"]
