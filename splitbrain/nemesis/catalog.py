"""The built-in nemeses."""

from splitbrain.nemesis.base import Nemesis
from splitbrain.nemesis.clock import Clock
from splitbrain.nemesis.disk import DiskFault
from splitbrain.nemesis.network import ClientPacket, Packet, Partition
from splitbrain.nemesis.process import Kill, Pause, Power

NEMESES: dict[str, Nemesis] = {
    each.name: each
    for each in (
        Kill(),
        Partition(),
        Clock(),
        Pause(),
        Packet(),
        DiskFault(),
        Power(),
        ClientPacket(),
    )
}
