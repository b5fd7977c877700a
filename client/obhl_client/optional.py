"""Packages that the client uses but does not install."""

import importlib
from types import ModuleType


def required(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or raise an ImportError that says what needs it and how to install it.

    `purpose` is the subject of that sentence, such as "the Pulser adapter". `package` is the name
    to give pip, where it is not the first part of `module`.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        kind = ModuleNotFoundError if isinstance(error, ModuleNotFoundError) else ImportError
        raise kind(
            f"{purpose} needs {module}, which could not be imported ({error}): "
            f"pip install {package}",
            name=module,
        ) from error
