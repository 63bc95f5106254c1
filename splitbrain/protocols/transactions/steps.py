"""The parts of a transaction."""

from typing import Any

# A handler and its arguments: ("r" | "w" | "append" | "cas" | "add", key, argument).
# A plan may also hold ("sub", commits, plan), which runs a plan as a subaction.
Step = tuple[str, Any, Any]
# A subaction's place under its topaction: (2, 1) is the first child of the second child.
# Subactions run one after another, so paths sort in the order in which they ran.
Path = tuple[int, ...]


def is_aborted(path: Path, aborts: tuple[Path, ...]) -> bool:
    """Whether a subaction is one of the aborted ones, or a descendant of one."""
    return any(path[: len(aborted)] == aborted for aborted in aborts)
