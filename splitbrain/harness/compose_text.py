"""A Compose file as plain data: YAML whose scalars are all text, with its variables filled in."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from dotenv import dotenv_values

from splitbrain.errors import UsageError
from splitbrain.history.text import read_text

_BRACES = r"(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*"
_VARIABLE = re.compile(
    rf"\$(?:(\$)|([A-Za-z_]\w*)|\{{([A-Za-z_]\w*)(?:(:?)([-?+])({_BRACES}))?\}})"
)
_MOST_VALUES = 100_000


class _TextLoader(yaml.SafeLoader):
    """YAML 1.1 would read the ports 22:22 as a number in base 60, and `no` as false."""

    yaml_implicit_resolvers = {
        first: [each for each in resolvers if each[0].endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def read_document(path: Path) -> dict[str, Any]:
    variables, budget = _variables(path), iter(range(_MOST_VALUES))

    def filled(value: Any) -> Any:
        # Aliases can make a short file stand for billions of values.
        if next(budget, None) is None:
            raise UsageError("it is too large")
        if isinstance(value, dict):
            return {str(key): filled(each) for key, each in value.items()}
        if isinstance(value, list):
            return [filled(each) for each in value]
        return None if value is None else _interpolated(str(value), variables)

    text = read_text(path)
    try:
        document = filled(yaml.load(text, _TextLoader))
    except (yaml.YAMLError, RecursionError, UsageError) as error:
        raise UsageError(f"{path}: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict):
        raise UsageError(f"{path} is no Compose file: it has no `services`")
    return document


def read_variables(
    given: Path | list[str] | dict[str, Any] | None, compose: Path
) -> dict[str, str]:
    """From a file, or from either form of `environment`. A bare name takes the caller's value."""
    if isinstance(given, Path):
        given = dict(dotenv_values(stream=io.StringIO(read_text(given))))
    elif isinstance(given, list):
        given = {
            name: value if equals else None
            for name, equals, value in (e.partition("=") for e in given)
        }
    outer = _variables(compose)
    values = {name: outer.get(name) if own is None else own for name, own in (given or {}).items()}
    return {name: value for name, value in values.items() if value is not None}


def _variables(compose: Path) -> dict[str, str]:
    file = compose.with_name(".env")
    own = dotenv_values(stream=io.StringIO(read_text(file))) if file.is_file() else {}
    return {name: value for name, value in own.items() if value is not None} | dict(os.environ)


def _interpolated(text: str, variables: Mapping[str, str]) -> str:
    def value_of(match: re.Match[str]) -> str:
        dollar, bare, braced, colon, operator, rest = match.groups()
        value = variables.get(bare or braced)
        is_set = bool(value) if colon else value is not None
        if operator == "?" and not is_set:
            raise UsageError(f"the variable {braced} is not set: {rest}")
        if operator == ("+" if is_set else "-"):
            return _interpolated(rest, variables)
        return str(dollar or value or "")

    return _VARIABLE.sub(value_of, text)
