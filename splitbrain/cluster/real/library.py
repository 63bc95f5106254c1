"""This package as a zip file, which each real host imports from."""

import io
import marshal
import re
import sys
import threading
import zipfile
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path

import splitbrain

_CONTROLLERS = re.compile(r"splitbrain\.(checkers|cli|harness|report|search|store|suites)\b")
_NEVER_STALE = b"\1" + bytes(11)
_packing = threading.Lock()


def library() -> bytes:
    with _packing:
        return _packed()


@cache
def _packed() -> bytes:
    home, packed = Path(splitbrain.__file__).parent, io.BytesIO()
    with zipfile.ZipFile(packed, "w") as files:
        for file in sorted(home.rglob("*.py")):
            name = file.relative_to(home.parent).as_posix()
            files.writestr(name, file.read_bytes())
            # Each host would compile these anew. One with another Python falls back on the source.
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            if "/agent/" in name or (module in sys.modules and not _CONTROLLERS.match(module)):
                code = SourceFileLoader(module, str(file)).get_code(module)
                files.writestr(f"{name}c", MAGIC_NUMBER + _NEVER_STALE + marshal.dumps(code))
    return packed.getvalue()
