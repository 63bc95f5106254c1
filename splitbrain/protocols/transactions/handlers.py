"""The handlers that a data group offers: what each step does to one object."""

from typing import Any


class HandlerAborts(Exception):
    """The step's condition does not hold."""


def perform(handler: str, version: Any, argument: Any) -> tuple[Any, Any]:
    """Return the object's new version and the caller's result. An unwritten object is None."""
    if handler == "r":
        return version, version
    if handler == "w":
        return argument, argument
    if handler == "append":
        return (*(version or ()), argument), argument
    if handler == "cas":
        if version != argument[0]:
            raise HandlerAborts("the register holds another value")
        return argument[1], argument
    if handler == "add":
        change, least = argument
        if (version or 0) + change < least:
            raise HandlerAborts("insufficient funds")
        return (version or 0) + change, argument
    raise HandlerAborts(f"no handler {handler!r}")
