"""The classes that a server is made of, so that a planted bug can replace one."""

from dataclasses import dataclass

from splitbrain.protocols.twophase.control import Control
from splitbrain.protocols.twophase.coordinator import Coordinator
from splitbrain.protocols.twophase.participant import Participant
from splitbrain.protocols.twophase.recovery import RecoveryFile


@dataclass(frozen=True)
class Parts:
    file: type[RecoveryFile] = RecoveryFile
    coordinator: type[Coordinator] = Coordinator
    participant: type[Participant] = Participant
    # None leaves it to the option.
    control: type[Control] | None = None
