"""Which commands the simulator can run: those that start Python."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

_PYTHON = re.compile(r"python(3(\.\d+)?)?")
# Flags that change nothing that a simulated process could notice.
_IDLE_FLAGS = re.compile(r"-[uBsESIqb]+")


@dataclass(frozen=True)
class Command:
    # "-m", "-c" or "" for a script; then the module, the code or the script.
    how: str
    target: str
    arguments: tuple[str, ...]
    environment: dict[str, str]


def parse(argv: Sequence[str]) -> Command | None:
    """None unless it starts Python, perhaps through `env`."""
    words, environment = list(argv), {}
    while words and os.path.basename(words[0]) == "env":
        del words[0]
        while words and re.match(r"\w+=", words[0]):
            name, _, environment[name] = words.pop(0).partition("=")
    if not words or not _PYTHON.fullmatch(os.path.basename(words.pop(0))):
        return None
    while words and (_IDLE_FLAGS.fullmatch(words[0]) or words[0][:2] in ("-W", "-X")):
        del words[: 2 if words[0] in ("-W", "-X") else 1]
    how = ""
    if words and words[0][:2] in ("-m", "-c"):
        how, attached = words[0][:2], words.pop(0)[2:]
        words[:0] = [attached] if attached else []
    if not words or (not how and words[0].startswith("-")):
        return None
    return Command(how, words[0], tuple(words[1:]), environment)


def not_python(node: str, argv: Sequence[str]) -> str:
    return (
        f"{node} runs `{shlex.join(argv)[:100]}`, and the simulator runs only `python3 script.py`,"
        " `python3 -m module` and programs written to the Node API: use --on docker or --on ssh"
    )
