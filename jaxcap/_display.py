"""How results print themselves. The model asks here, so that it need not know of the reports."""

from collections.abc import Callable
from typing import Any

RENDERERS: dict[str, Callable[[Any], str]] = {}
"""By form, such as "plan text". Importing `jaxcap` fills it."""
