"""Runs the lives of a recording again, all in this thread, and finds where one first departs."""

import asyncio
import base64
import heapq
import io
from bdb import BdbQuit
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from splitbrain.cluster import codec
from splitbrain.cluster.base import Stopped
from splitbrain.cluster.disk import Write
from splitbrain.cluster.recording.stepped import SteppedDisk, SteppedNode, outcome_of
from splitbrain.cluster.recording.traffic import Traffic
from splitbrain.cluster.sim.disk import Platter
from splitbrain.cluster.sim.loop import Scheduler, SimLoop, Stalled
from splitbrain.cluster.sim.watchdog import PATIENCE, watchdog
from splitbrain.options import Options

_LONGEST_INPUT, _OUTPUTS_NAMED = 300, 8
# The types of the details of each kind of line.
_SHAPES: dict[str, tuple[Any, ...]] = {
    "life": (int, dict),
    "start": (),
    "message": (str, list),
    "timers": (),
    "synced": (),
    "skew": (dict | None,),
    "held": (int, dict | None),
    "call": (int, int, str, list),
    "cancel": (int,),
    "end": (),
    "cut": (str,),
}
_CLIENT_METHODS = ("setup", "invoke", "close")


class Life(NamedTuple):
    """`length` is how many lines it had when it was stored."""

    node: str
    lines: bytes
    length: int


@dataclass(frozen=True)
class Departure:
    """The first step of a life that is not as recorded. `time` is on the wall clock, in ns."""

    node: str
    life: int
    number: int
    time: int
    what: str
    # Whether the recording itself is at fault, and not the program.
    damaged: bool = False


@dataclass
class Playback:
    inputs: int = 0
    lives: int = 0
    # When the first client began, and the history's clock with it, in seconds since 1970.
    origin: float = 0.0
    departures: list[Departure] = field(default_factory=list)
    # Why each life that was recorded only in part was so.
    gaps: list[str] = field(default_factory=list)
    traffic: Traffic = field(default_factory=Traffic)


class _Line(NamedTuple):
    number: int
    monotonic: int
    wall: int
    digest: int
    kind: str
    details: list[Any]
    text: bytes


class _Departed(Exception):
    pass


class _Disk(SteppedDisk):
    def __init__(self, node: SteppedNode, files: Mapping[str, str]) -> None:
        super().__init__(node)
        self._platter = Platter()
        self._platter.store([Write(n, base64.b64decode(data), True) for n, data in files.items()])

    def _stored(self, name: str) -> list[Write]:
        return self._platter.files.get(name, [])

    def _write_out(self) -> None:
        assert isinstance(self._node, _Replayed)
        self._node.outputs.append(f"began to sync {self._syncing[0].name}")

    def _end_sync(self) -> None:
        self._platter.store(self._syncing)
        super()._end_sync()


class _Replayed(SteppedNode):
    reader: "_Reader"
    outputs: list[str]
    traffic: Traffic
    # The digest at a crash, after which nothing counts.
    last_digest: int | None = None

    def log(self, text: str) -> None:
        """The real node's log is stored."""

    def _send(self, to: str, frame: bytes, name: str) -> None:
        if self.last_digest is None:
            self.outputs.append(f"sent {name} to {to}")
            self.traffic.sent(self._wall, self.name, to, name, frame)

    def _noted(self, kind: str, text: bytes) -> None:
        self.outputs.append(f"noted {kind}")

    def _returned(self, call: int, task: asyncio.Task[Any]) -> None:
        self.outputs.append(f"ended a call with {outcome_of(task)[:80].decode(errors='replace')}")

    def _moment(self, moment: str, name: str) -> None:
        self.moments += 1
        line = self.reader.next
        if line is not None and line.kind == "held" and line.details[0] == self.moments:
            self.reader.advance()
            self._scheduler.now, self._wall = line.monotonic / 1e9, line.wall / 1e9
            self._take_skew(line.details[1])

    def _crash(self, error: BaseException) -> None:
        if isinstance(error, BdbQuit):
            raise Stalled("was stopped from the debugger")
        if self.last_digest is None:
            self._digest_crash(error)
            self.outputs.append(f"raised {error!r}"[:_LONGEST_INPUT])
            self.last_digest = self.digest
            self._scheduler.ready.clear()


class _Reader:
    """Reads one line ahead. Where a line is missing or is no input, `flaw` says so."""

    def __init__(self, life: Life) -> None:
        self._texts, self._length = io.BytesIO(life.lines), life.length
        self.number = -1
        self.next: _Line | None = None
        self.flaw: str | None = None
        self.advance()

    def advance(self) -> None:
        self.number, self.next = self.number + 1, None
        if not (text := self._texts.readline()):
            self.flaw = "is missing from the recording" if self.number < self._length else None
            return
        try:
            number, monotonic, wall, digest, kind, *details = codec.decode(text)
            line = _Line(number, monotonic, wall, digest, kind, details, text)
            fits = _fits(line)
        except (ValueError, TypeError, KeyError) as error:
            self.flaw = f"cannot be read with the code as it is ({error})"
            return
        if not fits:
            self.flaw = "is not an input"
        elif number != self.number:
            self.flaw = "is missing from the recording"
        else:
            self.next = line


def _fits(line: _Line) -> bool:
    shape, details = _SHAPES[line.kind], line.details
    if len(shape) != len(details) or not all(map(isinstance, details, shape)):
        return False
    if (line.number == 0) != (line.kind == "life") and line.kind != "cut":
        return False
    if line.kind == "call" and details[2] not in _CLIENT_METHODS:
        return False
    return (line.kind != "message" or len(details[1]) == 2) and all(
        type(each) is int for each in line[:4]
    )


class Player:
    def __init__(
        self,
        nodes: tuple[str, ...],
        options: Options,
        seed: object,
        program_of: Callable[[str], Callable[..., Any]],
    ) -> None:
        """`program_of` gives a node's `main`, or for a client's endpoint what makes a client."""
        self._nodes, self._options, self._seed, self._program_of = nodes, options, seed, program_of
        self._playback, self._progress = Playback(), Scheduler()

    def play(self, lives: Sequence[Life]) -> Playback:
        """Steps run in the order of the wall clock, so that a debugger meets them as they came."""
        with watchdog(self._progress):
            for _ in heapq.merge(*map(self._live, lives)):
                self._progress.steps += 1
        self._playback.departures.sort(key=lambda each: (not each.damaged, each.time))
        return self._playback

    def _live(self, life: Life) -> Iterator[int]:
        """Yields the time of each step before it takes it."""
        playback, reader = self._playback, _Reader(life)
        node, last, incarnation = None, None, 0
        playback.lives += 1
        try:
            while (line := reader.next) is not None:
                yield line.wall
                if node is not None and line.kind != "cut":
                    _compare(node, line)
                reader.advance()
                if line.kind == "cut":
                    playback.gaps.append(
                        f"{life.node} was recorded only to input {line.number}: {line.details[0]}"
                    )
                    return
                last = line
                if node is None:
                    incarnation, node = line.details[0], self._born(life.node, line, reader)
                # A recording may have been cut in the middle of this step.
                elif line.kind != "end" and not (reader.next and reader.next.kind == "cut"):
                    self._step(node, line)
                playback.inputs += 1
            if reader.flaw:
                at = reader.number, last.wall if last else 0
                damaged = "with the code" not in reader.flaw
                playback.departures.append(
                    Departure(life.node, incarnation, *at, reader.flaw, damaged)
                )
        except _Departed as departed:
            assert last is not None
            what = f"({_described(last)}) {departed}"
            playback.departures.append(
                Departure(life.node, incarnation, last.number, last.wall, what)
            )
        finally:
            if node is not None:
                node.last_digest = node.digest
                node._loop.bury()

    def _born(self, name: str, line: _Line, reader: _Reader) -> _Replayed:
        incarnation, files = line.details
        loop = SimLoop(Scheduler(), name, lambda error: node._crash(error))
        program = self._program_of(name)
        node = _Replayed(name, self._nodes, self._options, self._seed, incarnation, loop, program)
        node.reader, node.outputs, node.traffic = reader, [], self._playback.traffic
        if name not in self._nodes:
            self._playback.origin = self._playback.origin or line.wall / 1e9
        else:
            try:
                node.disk = _Disk(node, files)
            except (ValueError, TypeError):
                reader.number, reader.next, reader.flaw = 0, None, "holds no disk"
        return node

    def _step(self, node: _Replayed, line: _Line) -> None:
        node.outputs.clear()
        traffic, wall = self._playback.traffic, line.wall / 1e9
        if line.kind == "message":
            traffic.arrived(wall, line.details[0], node.name, line.text.split(b",", 6)[-1][:-2])
        elif line.kind == "synced":
            traffic.synced(wall, node.name)
        try:
            node.step(line.monotonic, line.wall, line.kind, line.details)
        except Stalled as stall:
            if str(stall):
                raise Stopped(f"{node.name} {stall}") from None
            raise _Departed(f"now runs {PATIENCE:g} s without an await") from None


def _compare(node: _Replayed, following: _Line) -> None:
    """Each line vouches for the step before it."""
    crashed = node.last_digest is not None
    if following.kind == "held" or following.digest != (
        node.last_digest if crashed else node.digest
    ):
        did = node.outputs[:_OUTPUTS_NAMED] + ["more"] * (len(node.outputs) > _OUTPUTS_NAMED)
        raise _Departed(f"has another outcome. Now it {', '.join(did) or 'did nothing'}")


def _described(line: _Line) -> str:
    if line.kind == "message":
        return f"{line.details[1][-1]!r:.{_LONGEST_INPUT}} from {line.details[0]}"
    if line.kind == "call":
        return f"a call of {line.details[2]}{tuple(line.details[3])!r:.{_LONGEST_INPUT}}"
    words = {"timers": "a timer", "synced": "the end of a sync", "skew": "a change of the clock"}
    return words.get(line.kind, f"the {line.kind}")
