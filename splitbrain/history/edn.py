"""A complete EDN reader and a writer.

Keywords, symbols and characters become strings; lists and vectors become lists, and sets sorted
lists; a tag is dropped and its value kept. So a history means the same in EDN as in JSON.
"""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from splitbrain.history.numbers import LongNumber, read_decimal, read_ratio
from splitbrain.history.syntax import MAX_NESTING, TOO_DEEP, CutOff, Malformed

_TOKEN = re.compile(
    r"""(?:[\s,]+|;[^\n]*)*+
    (?: (?P<integer>[+-]?[0-9]{1,4000}N?)(?![^\s,;"(){}\[\]])
      | (?P<open>[(\[{]|\#\{)
      | (?P<close>[)\]}])
      | (?P<string>"(?:[^"\\]++|\\.)*+")
      | (?P<discard>\#_)
      | (?P<character>\\(?:[a-z]{2,}[0-9a-fA-F]*|u[0-9a-fA-F]{4}|.))
      | (?P<word>[^\s,;"(){}\[\]]+)
      | (?P<end>"|\Z) )""",
    re.VERBOSE | re.DOTALL,
)
_FLOAT = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?M?\Z")
_RATIO = re.compile(r"[+-]?[0-9]{1,99}/[1-9][0-9]{0,99}\Z")
_HEX = re.compile(r"[+-]?0x[0-9a-fA-F]{1,99}\Z")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f"}
_CHARACTERS = {"newline": "\n", "space": " ", "tab": "\t", "return": "\r"}
_WORDS = {"nil": None, "true": True, "false": False}
_WORDS_OF_FLOATS = {"##Inf": math.inf, "##-Inf": -math.inf, "##NaN": math.nan}
_CLOSERS = {"(": ")", "[": "]", "{": "}", "#{": "}"}
_KEYWORD = re.compile(r"[A-Za-z][\w?!*+.-]*\Z", re.ASCII)
_DISCARD = object()


def values(text: str) -> Iterator[tuple[Any, int, int]]:
    """Each top-level value, with the offsets of its start and end."""
    # For each open collection: its opener, and the items so far of the one around it.
    stack: list[tuple[str, list[Any]]] = []
    items: list[Any] = []
    start = -1
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or "end"
        word, at = token[kind], token.start(kind)
        if kind == "end":
            if stack or word or start >= 0:
                raise CutOff("the text ends inside an operation", at if start < 0 else start)
            return
        start = at if start < 0 else start
        if kind == "open":
            if len(stack) == MAX_NESTING:
                raise Malformed(TOO_DEEP, at)
            stack.append((word, items))
            items = []
            continue
        if kind == "discard":
            items.append(_DISCARD)
            continue
        if kind == "close":
            if not stack or _CLOSERS[stack[-1][0]] != word:
                raise Malformed(f"unexpected {word!r}", at)
            opener, outer = stack.pop()
            value, items = _collection(opener, items, at), outer
        elif kind == "integer":
            value = int(word.rstrip("N"))
        elif word[0] == "#" and word[1:2] != "'" and word not in _WORDS_OF_FLOATS:
            continue
        else:
            value = _atom(kind, word, at, token.end() == len(text))
        if items and items[-1] is _DISCARD:
            items.pop()
            start = start if stack or items else -1
        elif stack:
            items.append(value)
        else:
            yield value, start, token.end()
            start = -1


def _collection(opener: str, items: list[Any], at: int) -> Any:
    if items and items[-1] is _DISCARD:
        raise Malformed("#_ has nothing to discard", at)
    if opener != "{":
        return sorted(items, key=_rank) if opener == "#{" else items
    if len(items) % 2:
        raise Malformed("a map has a key with no value", at)
    keys = [repr(key) if isinstance(key, list | dict) else key for key in items[::2]]
    built = dict(zip(keys, items[1::2], strict=True))
    if len(built) < len(keys):
        raise Malformed("a map has the same key twice", at)
    return built


def _rank(value: Any) -> tuple[int, Any]:
    """One order for all values, so that equal sets are equal lists."""
    if isinstance(value, list):
        return 3, [_rank(part) for part in value]
    if isinstance(value, dict):
        return 4, sorted((_rank(key), _rank(part)) for key, part in value.items())
    if isinstance(value, str):
        return 1, value
    if value is None or isinstance(value, bool) or value != value:
        return 2, repr(value)
    return 0, value.exact if isinstance(value, LongNumber) else value


def _atom(kind: str, word: str, at: int, is_last: bool) -> Any:
    if kind == "string":
        return _unescaped(word[1:-1])
    if kind == "character":
        return _CHARACTERS.get(word[1:]) or (_unescaped(word) if len(word) == 6 else word[1:])
    if word[0] == ":":
        return word[1:]
    if word in _WORDS or word in _WORDS_OF_FLOATS:
        return _WORDS_OF_FLOATS.get(word, _WORDS.get(word))
    if not word.lstrip("+-")[:1].isdigit():
        return word
    if len(word) < 1000 and _FLOAT.match(word):
        return read_decimal(word.rstrip("M"))
    if _RATIO.match(word):
        return read_ratio(word)
    if _HEX.match(word):
        return int(word, 16)
    raise (CutOff if is_last else Malformed)(f"{word[:40]!r} is not a number", at)


def _unescaped(text: str) -> str:
    if "\\" not in text:
        return text
    text = _ESCAPE.sub(
        lambda m: chr(int(m[1][1:], 16)) if m[1][1:] else _ESCAPES.get(m[1], m[1]), text
    )
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def dumps(value: Any, *, keyword: bool = False) -> str:
    """Map keys, and the first word of a vector, become keywords, as Elle expects of a step."""
    if isinstance(value, str):
        return f":{value}" if keyword and _KEYWORD.match(value) else _quoted(value)
    if isinstance(value, list | tuple):
        return "[" + " ".join(dumps(part, keyword=not at) for at, part in enumerate(value)) + "]"
    if isinstance(value, dict):
        pairs = (
            f"{dumps(key, keyword=True)} {dumps(part, keyword=key in ('type', 'f', 'process'))}"
            for key, part in value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, LongNumber):
        return value.text if "/" in value.text else f"{value.text}M"
    if isinstance(value, float) and not math.isfinite(value):
        return "##NaN" if math.isnan(value) else "##Inf" if value > 0 else "##-Inf"
    return "nil" if value is None else json.dumps(value)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
