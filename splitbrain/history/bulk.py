"""Rewrites regular EDN lines as JSON in bulk, which a C decoder then reads many times faster.

The rewrite is crude on purpose. What it gets wrong comes out as invalid JSON, never as JSON of
another meaning, and such a line goes to the complete reader.
"""

import re

_STRING = re.compile(rb'("(?:[^"\\\n]++|\\.)*+")')
_KEYWORD = re.compile(rb"(\{|, | |\[):([^\s,;\"(){}\[\]\\\0]{1,60})(?=([ ,\]}]))")
_OPERATION_KEYS = (
    b"index",
    b"time",
    b"type",
    b"process",
    b"f",
    b"value",
    b"key",
    b"error",
    b"node",
)
_SPACE_TO_COMMA = bytes.maketrans(b" ", b",")
_MOST_RULES = 60


class Rewriter:
    """Learns a file's keywords as it goes."""

    def __init__(self) -> None:
        self._rules: dict[bytes, bytes] = {}

    def learn(self, text: bytes) -> None:
        rules = dict(self._rules)
        for before, name, after in dict.fromkeys(_KEYWORD.findall(_STRING.sub(b"\0", text))):
            opens_pair = before in (b"{", b", ") or (before == b" " and name in _OPERATION_KEYS)
            if opens_pair and after == b" ":
                rules[b"%s:%s " % (before, name)] = b'%s"%s":' % (before[:1], name)
            else:
                rules[b":" + name] = b'"%s"' % name
        # A file with ever new keywords would make each pass slower than the last.
        if len(rules) <= _MOST_RULES:
            order = sorted(rules, key=lambda old: (old[0] == ord(":"), -len(old)))
            self._rules = {old: rules[old] for old in order}

    def to_json(self, text: bytes) -> bytes:
        """Lines stay lines."""
        if b'"' not in text:
            return self._rewrite(text)
        if b"\0" in text:
            return text
        parts = _STRING.split(text)
        parts[::2] = self._rewrite(b"\0".join(parts[::2])).split(b"\0")
        return b"".join(parts)

    def _rewrite(self, code: bytes) -> bytes:
        code = code.replace(b" nil", b" null")
        for old, new in self._rules.items():
            code = code.replace(old, new)
        return code.translate(_SPACE_TO_COMMA)
