"""A node as a real process. It needs only the standard library."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

from splitbrain.cluster.base import Main
from splitbrain.cluster.condition import Impairment, Skew
from splitbrain.cluster.disk import Disk, Write, torn
from splitbrain.cluster.real.agent.supervisor import Supervisor
from splitbrain.cluster.real.transport import Connection, TcpNode
from splitbrain.streams import stream

CONFIG = "node.json"


class FileDisk(Disk):
    def __init__(self, node: "ServingNode", directory: Path) -> None:
        super().__init__()
        self._node, self._directory = node, directory
        directory.mkdir(exist_ok=True)

    def _stored(self, name: str) -> list[Write]:
        path = self._directory / name
        return [Write(name, path.read_bytes(), True)] if path.exists() else []

    def _persist(self) -> None:
        self._node.at_moment("before-sync", self._syncing[0].name)
        asyncio.get_running_loop().call_later(self._node._impairment.sync_delay, self._write_out)

    def _write_out(self) -> None:
        if self._node._impairment.tear:
            self._store(torn(self._syncing, 1 - 0.5 / len(self._syncing)))
            self._node.say("torn")
            os.kill(os.getpid(), signal.SIGKILL)
        self._store(self._syncing)
        self._node.at_moment("after-sync", self._syncing[0].name)
        self._end_sync()

    def _store(self, writes: list[Write]) -> None:
        # No fsync: faults kill the process and not the kernel, so the page cache is the platter.
        for write in writes:
            path = self._directory / write.name
            if write.replaces:
                draft = self._directory.parent / "replacement"
                draft.write_bytes(write.data())
                draft.replace(path)
            else:
                with path.open("ab") as file:
                    file.write(write.data())


class ServingNode(TcpNode):
    """`line` leads to the controller, by way of the agent. It carries a line of JSON a message."""

    def __init__(self, config: dict[str, Any], incarnation: int, line: socket.socket) -> None:
        name, port = config["name"], config["port"]
        random = stream(config["seed"], "node", name, incarnation)
        places = {node: (address, port) for node, address in config["addresses"].items()}
        super().__init__(name, places, config["token"], config["options"], random, incarnation)
        self.disk = FileDisk(self, Path("data").absolute())
        self._line, self._unread = line, b""
        self._may_begin = asyncio.Event()
        # Each moment that a fault waits for, as (moment, name). "any" and None match all.
        self._awaited: set[tuple[str, str | None]] = set()
        self._holds = self._released = incarnation << 32

    def log(self, text: str) -> None:
        print(f"{time.time():.4f} {text}", flush=True)

    def note(self, kind: str, /, **fields: Any) -> None:
        self.say("note", kind, fields)
        self.at_moment("note", kind)

    def say(self, *words: Any) -> None:
        # Unbuffered, so that it outlives a kill that follows at once.
        self._line.sendall(json.dumps(words).encode() + b"\n")

    def at_moment(self, moment: str, name: str) -> None:
        """If a fault waits for this moment, stand still until the controller has struck."""
        forms = ((moment, name), (moment, None), ("any", name), ("any", None))
        if not self._awaited.isdisjoint(forms):
            self._holds += 1
            self.say("moment", moment, name, self._holds)
            while self._released < self._holds:
                self._hear(0)

    async def serve(self, main: Main) -> None:
        self._loop.set_exception_handler(self._on_loop_error)
        await self._loop.create_server(lambda: Connection(self), *self._places[self.name])
        self._loop.add_reader(self._line, self._hear, socket.MSG_DONTWAIT)
        self.say("listening")
        # Not before every node listens, so that no first message is lost.
        await self._may_begin.wait()
        self.log("started")
        self.spawn(main(self))
        await asyncio.Event().wait()

    def _transmit(self, to: str, message: object, ticket: int) -> None:
        if self._awaited:
            self.at_moment("before-send", type(message).__name__)
        super()._transmit(to, message, ticket)
        if self._awaited:
            self.at_moment("after-send", type(message).__name__)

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
                self._impair(Impairment(**harm | {"skew": harm["skew"] and Skew(**harm["skew"])}))
            if "awaited" in news:
                self._awaited = {(moment, name) for moment, name in news["awaited"]}
            for peer in news.get("healed", ()):
                self._loop.call_soon(self.reconnect, peer)
            if news.get("begin"):
                self._may_begin.set()
            self._released = max(self._released, news.get("release", 0))

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if "exception" in context and "transport" not in context and "socket" not in context:
            self._crash(context["exception"])
        self.log(context["message"])

    def _crash(self, error: BaseException) -> NoReturn:
        text = "".join(traceback.format_exception(error))
        self.log(text)
        self.say("crash", text)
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
        await ServingNode(json.loads(Path(CONFIG).read_text()), incarnation, line).serve(main)

    Supervisor(fork, may_detach=False).serve()
