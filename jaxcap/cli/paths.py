"""Checks that an output can be written, made before any long work."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path


def output_problems(outputs: Sequence[Path], inputs: Sequence[Path]) -> list[str]:
    """Why any of these files could not, or should not, be written."""
    problems = []
    for i, given in enumerate(outputs):
        try:
            path = given.expanduser()
            if any(_same_file(path, other) for other in inputs):
                problem = "this is one of the inputs, and is not overwritten. Choose another name."
            elif any(_same_file(path, other.expanduser()) for other in outputs[:i]):
                problem = "two outputs have this name. Give each its own."
            else:
                problem = _why_unwritable(path)
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            problem = f"cannot be written ({reason}). Choose another name or folder."
        if problem:
            problems.append(f"{given}: {problem}")
    return problems


def _same_file(one: Path, other: Path) -> bool:
    both_exist = one.exists() and other.exists()
    return one.samefile(other) if both_exist else one.resolve() == other.resolve()


def _why_unwritable(path: Path) -> str:
    if path.is_dir():
        return "this is a folder. Name a file in it."
    if path.exists() and not os.access(path, os.W_OK):
        return "the file is read-only. Choose another name."
    if path.is_file() or not path.exists():
        if not (folder := path.resolve().parent).is_dir():
            return "the folder does not exist. Make it first."
        # Files are written beside their place and then moved, and only trying tells for sure.
        tempfile.TemporaryFile(dir=folder).close()
    return ""
