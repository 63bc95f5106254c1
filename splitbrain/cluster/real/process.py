"""A node as a real process. It needs only the standard library."""

import asyncio
import base64
import dataclasses
import json
import os
import signal
import socket
import sys
import time
import traceback
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from splitbrain.cluster import codec
from splitbrain.cluster.base import Main
from splitbrain.cluster.condition import Impairment, Skew
from splitbrain.cluster.disk import Write, torn
from splitbrain.cluster.real.agent.supervisor import Supervisor
from splitbrain.cluster.real.live import LiveNode
from splitbrain.cluster.recording import tape
from splitbrain.cluster.recording.stepped import SteppedDisk

CONFIG = "node.json"


class FileDisk(SteppedDisk):
    _node: "ServingNode"

    def __init__(self, node: "ServingNode", directory: Path) -> None:
        super().__init__(node)
        self._directory = directory
        directory.mkdir(exist_ok=True)

    def contents(self) -> dict[str, str]:
        files = sorted(filter(Path.is_file, self._directory.iterdir()))
        return {path.name: base64.b64encode(path.read_bytes()).decode() for path in files}

    def _stored(self, name: str) -> list[Write]:
        path = self._directory / name
        try:
            return [Write(name, path.read_bytes(), True)] if path.exists() else []
        except OSError as error:
            self._node.give_up(error)

    def _write_out(self) -> None:
        self._node.outer.call_later(self._node.wire.impairment.sync_delay, self._reach_platter)

    def _reach_platter(self) -> None:
        node = self._node
        if node.wire.impairment.tear:
            self._store(torn(self._syncing, 1 - 0.5 / len(self._syncing)))
            node.say("torn")
            os.kill(os.getpid(), signal.SIGKILL)
        self._store(self._syncing)
        node.hold("after-sync", self._syncing[0].name)
        node.match_the_skew()
        node.take("synced")

    def _store(self, writes: list[Write]) -> None:
        # No fsync: faults kill the process and not the kernel, so the page cache is the platter.
        try:
            for write in writes:
                path = self._directory / write.name
                if write.replaces:
                    draft = self._directory.parent / "replacement"
                    draft.write_bytes(write.data())
                    draft.replace(path)
                else:
                    with path.open("ab") as file:
                        file.write(write.data())
        except OSError as error:
            self._node.give_up(error)


class ServingNode(LiveNode):
    """`line` leads to the controller, by way of the agent. It carries a line of JSON a message."""

    def __init__(
        self, config: dict[str, Any], incarnation: int, line: socket.socket, main: Main
    ) -> None:
        places = {node: (address, config["port"]) for node, address in config["addresses"].items()}
        file = tape.MappedFile(tape.FILE)
        inputs = tape.Tape(file.write, tape.MAX_BYTES - file.size, partial(self.say, "untaped"))
        name, token, options, seed = (config[key] for key in ("name", "token", "options", "seed"))
        super().__init__(name, places, token, options, seed, incarnation, main, inputs)
        self.disk = disk = FileDisk(self, Path("data").absolute())
        self._line, self._unread = line, b""
        # Each moment that a fault waits for, as (moment, name). "any" and None match all.
        self._awaited: set[tuple[str, str | None]] = set()
        self._holds = self._released = incarnation << 32
        self._may_begin = asyncio.Event()
        self._shares_the_outer_loop = False
        self.record(codec.encode(["life", incarnation, disk.contents()])[1:-1])

    def log(self, text: str) -> None:
        print(f"{time.time():.4f} {text}", flush=True)

    def say(self, *words: Any) -> None:
        # Unbuffered, so that it outlives a kill that follows at once.
        self._line.sendall(json.dumps(words).encode() + b"\n")

    def give_up(self, error: BaseException) -> NoReturn:
        _give_up(self._line, error)

    def went_outside(self) -> None:
        self._shares_the_outer_loop = True
        super().went_outside()

    def hold(self, moment: str, name: str) -> bool:
        """If a fault waits for this moment, stand still until the controller has struck."""
        forms = ((moment, name), (moment, None), ("any", name), ("any", None))
        if self._awaited.isdisjoint(forms):
            return False
        self._holds += 1
        self.say("moment", moment, name, self._holds)
        while self._released < self._holds:
            self._hear(0)
        return True

    def match_the_skew(self) -> None:
        """Of an impairment, the program can see only this."""
        if self.wire.impairment.skew != self._impairment.skew:
            self.take("skew", self._skew())

    async def serve(self) -> None:
        self.outer.set_exception_handler(self._on_loop_error)
        await self.wire.listen()
        self.outer.add_reader(self._line, self._hear_news)
        self.say("listening")
        # Not before every node listens, so that no first message is lost.
        await self._may_begin.wait()
        self.log("started")
        self.outer.call_soon(self.take, "start")
        await asyncio.Event().wait()

    def _noted(self, kind: str, text: bytes) -> None:
        self._line.sendall(text + b"\n")

    def _moment(self, moment: str, name: str) -> None:
        self.moments += 1
        if self._awaited and self.hold(moment, name):
            # A pause or a wrong clock must show at the program's very next instruction.
            skew = self._skew()
            monotonic, wall = self.record(codec.encode(["held", self.moments, skew])[1:-1])
            self._scheduler.now, self._wall = monotonic / 1e9, wall / 1e9
            self._take_skew(skew)

    def _skew(self) -> dict[str, float] | None:
        skew = self.wire.impairment.skew
        return None if skew is None else dataclasses.asdict(skew)

    def _hear_news(self) -> None:
        self._hear(socket.MSG_DONTWAIT)
        self.match_the_skew()

    def _hear(self, flags: int) -> None:
        try:
            data = self._line.recv(1 << 16, flags)
        except BlockingIOError:
            return
        if not data:
            os._exit(1)
        *lines, self._unread = (self._unread + data).split(b"\n")
        for news in map(json.loads, lines):
            if (harm := news.get("impairment")) is not None:
                skew = harm["skew"] and Skew(**harm["skew"])
                clients = harm["clients"] and Impairment(**harm["clients"])
                self.wire.impairment = Impairment(**harm | {"skew": skew, "clients": clients})
            if "awaited" in news:
                self._awaited = {(moment, name) for moment, name in news["awaited"]}
            for peer in news.get("healed", ()):
                self.outer.call_soon(self.wire.reconnect, peer)
            if news.get("begin"):
                self._may_begin.set()
            self._released = max(self._released, news.get("release", 0))

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if "exception" in context and "transport" not in context and "socket" not in context:
            error = context["exception"]
            # A step catches the program's own, so this is the host's or ours.
            if isinstance(error, Exception) and not self._shares_the_outer_loop:
                self.give_up(error)
            self._crash(error)
        self.log(context["message"])

    def _crash(self, error: BaseException) -> NoReturn:
        self._digest_crash(error)
        self.record(b'"end"')
        text = "".join(traceback.format_exception(error))
        self.log(text)
        self.say("crash", text)
        os._exit(1)


def _give_up(line: socket.socket, error: BaseException) -> NoReturn:
    """End the run: a failing disk, a taken port or a slip of ours must not accuse the program."""
    try:
        why = f"{type(error).__name__}: {error}"
        line.sendall(json.dumps(["broken", why]).encode() + b"\n")
        traceback.print_exception(error)
    finally:
        os._exit(1)


def supervise(main: Main) -> None:
    """Each life is a fork of this process, which has imported the program and run none of it."""

    def fork(incarnation: int, line: int) -> dict[int, str]:
        sys.stdout.flush()
        if pid := os.fork():
            return {pid: "the node"}
        try:
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            asyncio.run(live(incarnation, socket.socket(fileno=line)))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    async def live(incarnation: int, line: socket.socket) -> None:
        try:
            await ServingNode(json.loads(Path(CONFIG).read_text()), incarnation, line, main).serve()
        except Exception as error:
            _give_up(line, error)

    Supervisor(fork, may_detach=False).serve()
