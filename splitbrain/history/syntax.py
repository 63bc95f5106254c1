"""The limits that every reader keeps, and how a reader says that text is malformed."""

MAX_NESTING = 100
MAX_OPERATION_BYTES = 16 << 20
TOO_DEEP = f"nested more than {MAX_NESTING} deep"
TOO_LONG = f"no operation ends within {MAX_OPERATION_BYTES >> 20} MB"


class Malformed(ValueError):
    """Text that cannot be read, at an offset into it."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


class CutOff(Malformed):
    """The text ends inside a value."""


def nests_too_deeply(value: object, room: int = MAX_NESTING) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return False
    return room == 0 or any(nests_too_deeply(part, room - 1) for part in value)
