"""Rewrites regular EDN lines as JSON in bulk, which a C decoder then reads many times faster.

The rewrite is crude on purpose. What it gets wrong comes out as invalid JSON, never as JSON of
another meaning, and such a line goes to the complete reader.
"""

import re

_STRING = re.compile(rb'("(?:[^"\\\n]++|\\.)*+")')
_KEYWORD = re.compile(rb"(\{|, | |\[|\0):([^\s,;\"(){}\[\]\\\0]{1,60})(?=([ ,\]}]))")
# Pairs whose values are keywords, with the key that follows: `, :f :txn, :value `.
_PHRASE = re.compile(rb"(?:\{|, )(?::(?:type|f) :[a-z-]{1,60}, )+:[a-z]{1,60} ")
_OPERATION_KEYS = b"index time type process f value key error node".split()
_SPACE_TO_COMMA = bytes.maketrans(b" ", b",")
_MOST_RULES = 60

Rules = dict[bytes, bytes]


class Rewriter:
    """Learns a file's keywords as it goes. Each rule costs a pass, so it keeps them few."""

    def __init__(self) -> None:
        self._rules: Rules = {}
        self._by_word: Rules = {}
        self._by_phrase: Rules = {}

    def learn(self, text: bytes) -> None:
        code = _STRING.sub(b"\0", text)
        by_word = _in_order(self._by_word | _word_rules(code))
        # A file with ever new keywords would make each pass slower than the last.
        if len(by_word) > _MOST_RULES:
            return
        self._rules = self._by_word = by_word
        if len(self._by_phrase) <= _MOST_RULES:
            phrases = {each: _applied(by_word, each) for each in set(_PHRASE.findall(code))}
            rest = _word_rules(_PHRASE.sub(b"\0", code))
            self._by_phrase = _in_order(self._by_phrase | phrases | rest)
            self._rules = min(by_word, self._by_phrase, key=len)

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
        return _applied(self._rules, code.replace(b" nil", b" null")).translate(_SPACE_TO_COMMA)


def _word_rules(code: bytes) -> Rules:
    rules = {}
    for before, name, after in dict.fromkeys(_KEYWORD.findall(code)):
        opens_pair = before in (b"{", b", ") or (before == b" " and name in _OPERATION_KEYS)
        if opens_pair and after == b" ":
            rules[b"%s:%s " % (before, name)] = b'%s"%s":' % (before[:1], name)
        else:
            rules[b":" + name] = b'"%s"' % name
    return rules


def _in_order(rules: Rules) -> Rules:
    order = sorted(rules, key=lambda old: (old[0] == ord(":"), -len(old), old))
    return {old: rules[old] for old in order}


def _applied(rules: Rules, code: bytes) -> bytes:
    for old, new in rules.items():
        code = code.replace(old, new)
    return code
