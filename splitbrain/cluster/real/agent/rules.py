"""Applies nft scripts. The command takes tens of milliseconds, and its library about one."""

import ctypes
from functools import cache
from typing import Any

from splitbrain.cluster.real.agent import chores


async def apply(script: str) -> None:
    if (loaded := _library()) is None:
        status, output = await chores.run(["nft", script])
    else:
        library, context = loaded
        status = library.nft_run_cmd_from_buffer(context, script.encode())
        output = library.nft_ctx_get_error_buffer(context)
    if status != 0:
        raise OSError(f"nft failed: {output.decode(errors='replace')[-400:]}")


@cache
def _library() -> tuple[Any, ctypes.c_void_p] | None:
    try:
        library = ctypes.CDLL("libnftables.so.1")
    except OSError:
        return None
    library.nft_ctx_new.restype = ctypes.c_void_p
    library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
    context = ctypes.c_void_p(library.nft_ctx_new(0))
    library.nft_ctx_buffer_error(context)
    return library, context
