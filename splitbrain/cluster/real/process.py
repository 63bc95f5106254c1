"""A node as a real process. It needs only the standard library."""

import asyncio
import json
import os
import signal
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

from splitbrain.cluster.base import Main
from splitbrain.cluster.codec import message
from splitbrain.cluster.condition import Impairment, Skew
from splitbrain.cluster.disk import Disk, Write, torn
from splitbrain.cluster.real.transport import Connection, TcpNode
from splitbrain.streams import stream

CONFIG, IMPAIRMENT, NOTES = "node.json", "impairment.json", "notes.jsonl"
CRASH, TORN = "splitbrain-crash", "splitbrain-torn"
IMPAIRMENT_POLL = 0.02
_NOTES_PER_REPLY = 1 << 20


@message
class FetchNotes:
    """The controller asks for the lines of the notes file from a byte on."""

    offset: int


class FileDisk(Disk):
    def __init__(self, node: "ServingNode", directory: Path) -> None:
        super().__init__()
        self._node, self._directory = node, directory
        directory.mkdir(exist_ok=True)

    def _stored(self, name: str) -> list[Write]:
        path = self._directory / name
        return [Write(name, path.read_bytes(), True)] if path.exists() else []

    def _persist(self) -> None:
        asyncio.get_running_loop().call_later(self._node._impairment.sync_delay, self._write_out)

    def _write_out(self) -> None:
        if self._node._impairment.tear:
            self._store(torn(self._syncing, 1 - 0.5 / len(self._syncing)))
            self._node.note(TORN)
            os.kill(os.getpid(), signal.SIGKILL)
        self._store(self._syncing)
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
    def __init__(self, config: dict[str, Any], incarnation: int) -> None:
        name = config["name"]
        random = stream(config["seed"], "node", name, incarnation)
        addresses, port, token = config["addresses"], config["port"], config["token"]
        super().__init__(name, addresses, port, token, config["options"], random, incarnation)
        self.disk = FileDisk(self, Path("data").absolute())
        self._notes = os.open(NOTES, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o644)
        self._impairment_text: str | None = None
        self.on(FetchNotes, lambda _, asked: os.pread(self._notes, _NOTES_PER_REPLY, asked.offset))

    def log(self, text: str) -> None:
        print(f"{time.time():.4f} {text}", flush=True)

    def note(self, kind: str, /, **fields: Any) -> None:
        # One unbuffered write, so that a note outlives a kill that follows at once.
        os.write(self._notes, json.dumps([kind, fields]).encode() + b"\n")

    async def serve(self, main: Main) -> None:
        self._loop.set_exception_handler(self._on_loop_error)
        await self._loop.create_server(
            lambda: Connection(self), self._addresses[self.name], self._port
        )
        # The controller writes this file when every node listens, so no first message is lost.
        while not self._read_impairment():
            await asyncio.sleep(IMPAIRMENT_POLL)
        self.log("started")
        self.spawn(main(self))
        while True:
            await asyncio.sleep(IMPAIRMENT_POLL)
            self._read_impairment()

    def _read_impairment(self) -> bool:
        if not os.path.exists(IMPAIRMENT):
            return False
        text = Path(IMPAIRMENT).read_text()
        if text != self._impairment_text:
            self._impairment_text, fields = text, json.loads(text)
            self._impair(Impairment(**fields | {"skew": fields["skew"] and Skew(**fields["skew"])}))
        return True

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if "exception" in context and "transport" not in context and "socket" not in context:
            self._crash(context["exception"])
        self.log(context["message"])

    def _crash(self, error: BaseException) -> NoReturn:
        text = "".join(traceback.format_exception(error))
        self.log(text)
        self.note(CRASH, traceback=text)
        os._exit(1)


def serve(main: Main, config: dict[str, Any], incarnation: int) -> None:
    async def live() -> None:
        await ServingNode(config, incarnation).serve(main)

    try:
        asyncio.run(live())
    except SystemExit as stop:
        # With status 0 it would pass for a daemon that detaches, and nobody would report it.
        raise RuntimeError("the program exited") from stop
