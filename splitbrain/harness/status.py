"""How a run tells whoever waits for it where it has got to."""

from collections.abc import Mapping


class StatusLine:
    """This one shows nothing."""

    def phase(self, text: str) -> None:
        pass

    def advance(self, share: float, outcomes: Mapping[str, int]) -> None:
        pass


SILENT = StatusLine()
