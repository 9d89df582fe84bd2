"""Study files."""

import tomllib

from jaxcap.io.files import PathLike, naming, read_text
from jaxcap.model import InputError, Study


def read_study(path: PathLike) -> Study:
    """Read a study from a TOML file."""
    text, _ = read_text(path)
    with naming(path):
        try:
            return Study.from_dict(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError(str(error)) from None
