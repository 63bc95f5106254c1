"""The one place where users' files become UTF-8: gzip, byte-order marks and UTF-16 end here."""

import codecs
import io
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

from splitbrain.errors import UsageError

# Real histories shrink by 10 to 30 times. Past both limits a file is taken for a bomb.
MAX_GZIP_RATIO = 200
FREE_GZIP_BYTES = 64 << 20
# So much input inflates to 16 MB at the most.
_GZIP_STEP = 1 << 14

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_utf8(path: str | Path, warnings: list[str] | None = None) -> bytes:
    """Read a file, or standard input for `-`. Without `warnings`, a cut-off file is an error."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(data, str(path), warnings)
        return _to_utf8(data, str(path))
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    except MemoryError:
        raise UsageError(f"{path}: cannot be read: it does not fit in memory") from None


def read_text(path: str | Path) -> str:
    return decode(read_utf8(path), str(path)).replace("\r\n", "\n")


def decode(data: bytes, name: str, first_line: Callable[[], int] = lambda: 1) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = first_line() + data.count(b"\n", 0, error.start)
        raise UsageError(
            f"{name}, line {line}: byte 0x{data[error.start]:02x} is not UTF-8;"
            " save the file as UTF-8 or UTF-16"
        ) from None


def without_half_character(data: bytes) -> bytes:
    """Leave out the start of a character that a crash cut in two."""
    half = re.search(
        rb"(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})\Z", data[-3:]
    )
    return data[: -len(half[0])] if half else data


def _gunzip(data: bytes, name: str, warnings: list[str] | None) -> bytes:
    """Inflate a little at a time, so that a bomb is refused before it has taken much memory."""
    inflated, inflater = io.BytesIO(), zlib.decompressobj(wbits=31)
    for at in range(0, len(data), _GZIP_STEP):
        piece = data[at : at + _GZIP_STEP]
        # Members may follow one another, with zeros for padding.
        while piece := piece.lstrip(b"\0") if inflater.eof else piece:
            if inflater.eof:
                inflater = zlib.decompressobj(wbits=31)
            try:
                inflated.write(inflater.decompress(piece))
            except zlib.error as error:
                raise UsageError(f"{name}: damaged gzip data ({error})") from None
            piece = inflater.unused_data
        if inflated.tell() > max(FREE_GZIP_BYTES, MAX_GZIP_RATIO * min(at + _GZIP_STEP, len(data))):
            raise UsageError(
                f"{name}: expands more than {MAX_GZIP_RATIO} times; unpack it first if it is real"
            )
    if not inflater.eof:
        if warnings is None:
            raise UsageError(f"{name}: the gzip data is cut off")
        warnings.append(f"{name}: the gzip data is cut off; what came before it was read")
    return inflated.getvalue()


def _to_utf8(data: bytes, name: str) -> bytes:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2] and data[:2].strip(b"\0"):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        try:
            # Not `final`, so that half a character at a cut-off end is left out.
            data = codecs.getincrementaldecoder(encoding)().decode(data).encode()
        except UnicodeError as error:
            raise UsageError(f"{name}: damaged {encoding.upper()} text ({error})") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data else data.replace(b"\r", b"\n")
