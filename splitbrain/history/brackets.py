"""Finds where operations end without decoding them, in EDN and JSON alike."""

import re

from splitbrain.history.syntax import MAX_NESTING, TOO_DEEP, Malformed

_STRING_OR_CHARACTER = rb'"(?:[^"\\]++|\\.)*+"|\\.'
_FLAT = rb'[^"\\;()\[\]{}]++|;[^\n]*+|' + _STRING_OR_CHARACTER
# Small collections are passed over whole, so that Python sees few brackets.
_SMALL = rb"%s|[(\[{](?:%s){0,64}+[)\]}]"
_SKIPPED = _SMALL % (_FLAT, _SMALL % (_FLAT, _FLAT))
_NEXT_BRACKET = re.compile(rb"(?:%s)*+(?:([(\[{])|[)\]}])" % _SKIPPED, re.DOTALL)
_GAP = rb"(?:[\s,]++|;[^\n]*+)*+"
_UP_TO_LAST_TOKEN = re.compile(
    rb'(?:%s(?:[^"\\;]*[^"\\;\s,]|%s))*+' % (_GAP, _STRING_OR_CHARACTER), re.DOTALL
)
_ONLY_GAP = re.compile(_GAP + rb"\Z")
_TAIL_BYTES = 1 << 16


def end_of_whole_operations(data: bytes, start: int, limit: int) -> int:
    """Where the operation begins that is still open at `limit`, or `limit` if none is."""
    depth, opened, at = 0, limit, start
    while bracket := _NEXT_BRACKET.match(data, at, limit):
        at = bracket.end()
        if depth == 0:
            opened = at - 1
        depth += 1 if bracket[1] else -1
        if depth < 0:
            return at
        if depth > MAX_NESTING:
            raise Malformed(TOO_DEEP, at)
    return opened if depth else limit


def closing_bracket(data: bytes, start: int) -> int | None:
    """Where the bracket round all the operations closes, if the text ends with it."""
    tail_start = max(start, len(data) - _TAIL_BYTES)
    end = tail_start + len(data[tail_start:].rstrip(b" ,\t\r\n"))
    if end == tail_start or data.find(b";", data.rfind(b"\n", 0, end) + 1) >= 0:
        # Only a scan from the start tells a comment from a semicolon in a string.
        scanned = _UP_TO_LAST_TOKEN.match(data, start)
        end = scanned.end() if scanned else start
    closes = end > start and data[end - 1] in b"])" and _ONLY_GAP.match(data, end)
    return end - 1 if closes else None
