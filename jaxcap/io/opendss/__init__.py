"""OpenDSS models in, and a plan's banks out.

Each name loads on first use, because the child process imports this package too.
"""

from typing import TYPE_CHECKING

from jaxcap._lazy import on_first_use

if TYPE_CHECKING:
    from jaxcap.io.opendss.read import read_opendss as read_opendss
    from jaxcap.io.opendss.write import write_opendss as write_opendss

__getattr__, __dir__ = on_first_use(__name__, {"read_opendss": "read", "write_opendss": "write"})
