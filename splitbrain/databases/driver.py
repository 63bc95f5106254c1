"""Each database's driver is an extra, and may be absent."""

import importlib

from splitbrain import UsageError


def require_driver(module: str, extra: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{extra} needs the driver {module} ({error}): pip install 'splitbrain[{extra}]'"
        ) from None
