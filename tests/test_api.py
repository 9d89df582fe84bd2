import importlib
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
SECTIONS = re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL)
LISTED = {
    package: {
        name
        for cell in re.findall(r"^\| (`.*?) \|", text.split("\n### ")[0], re.MULTILINE)
        for name in re.findall(r"`(\w+)`", cell)
    }
    for package, text in SECTIONS
}


@pytest.mark.parametrize("package", LISTED)
def test_the_api_page_lists_the_public_names_and_each_is_there(package):
    module = importlib.import_module(package)
    assert LISTED[package] <= set(module.__all__) <= set().union(*LISTED.values())
    assert all(callable(getattr(module, name)) for name in module.__all__)
