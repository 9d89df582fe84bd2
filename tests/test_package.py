"""What is shipped, and what it says that it needs. `.ci/package` installs and runs it."""

import ast
import re
import sys
import tarfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from hatchling import build

import jaxcap

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# Functions of ours that import a module by its name, once it is needed.
LATE_IMPORTERS = {"module", "import_extra"}


def shipped():
    files = (path for path in (ROOT / "jaxcap").rglob("*") if path.is_file())
    return {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}


def normal(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def requirements(but):
    extras = [each for extra in EXTRAS.keys() - but for each in EXTRAS[extra]]
    return [each for each in PROJECT["dependencies"] + extras if normal(each) != "jaxcap"]


def imported_modules(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=name, level=0):
                yield name
            case ast.Call(func=ast.Name(id=function), args=[ast.Constant(value=name), *_]):
                yield from [name] * (function in LATE_IMPORTERS)


@pytest.fixture
def at_root(monkeypatch):
    monkeypatch.chdir(ROOT)


def test_the_wheel_holds_the_package_with_its_data_and_nothing_else(at_root, tmp_path):
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        names = set(wheel.namelist())
        about = f"jaxcap-{jaxcap.__version__}.dist-info/"
        assert b"jaxcap = jaxcap.cli:main" in wheel.read(f"{about}entry_points.txt")
    assert {name for name in names if not name.startswith(about)} == shipped()
    assert names >= {
        f"{about}licenses/LICENSE",
        "jaxcap/py.typed",
        "jaxcap/io/examples/baran-wu-69.csv",
        "jaxcap/io/starter/study.toml",
        "jaxcap/report/templates/page.css",
    }


def test_the_sdist_holds_the_sources_and_no_stray_file(at_root, tmp_path):
    with tarfile.open(tmp_path / build.build_sdist(str(tmp_path))) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert names >= shipped()
    folders = {"jaxcap", "tests", "docs", "experiments"}
    files = {".gitignore", "LICENSE", "PKG-INFO", "README.md", "pyproject.toml"}
    assert {name.partition("/")[0] for name in names} == folders | files
    assert not [name for name in names if re.search(r"/\.|__pycache__|\.(pyc|log|orig)$", name)]


def test_what_is_imported_is_declared_and_what_is_declared_is_imported():
    sources = (path.read_text("utf-8") for path in (ROOT / "jaxcap").rglob("*.py"))
    modules = {name.partition(".")[0] for source in sources for name in imported_modules(source)}
    owners = metadata.packages_distributions()
    foreign = modules - sys.stdlib_module_names - {"jaxcap"}
    used = {normal(owners[module][0]) for module in foreign}
    # OpenDSSDirect.py chooses the engine's version. The reader calls that engine directly.
    assert used | {"opendssdirect-py"} == set(map(normal, requirements(but={"test", "dev"})))


def test_every_dependency_has_a_lower_bound_for_ci_to_try():
    assert not [each for each in requirements(but={"dev"}) if ">=" not in each]
