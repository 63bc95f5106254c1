"""Adapters of the programs beside this file."""

import asyncio
import json
from pathlib import Path

from splitbrain import BlockingClient, Client, Failed, ForeignSystem, Nemesis, Option, Promise

PROGRAMS = Path(__file__).with_name("programs")
EVERYTHING = ("kill", "power", "partition", "clock", "pause", "packet", "disk")


class LineClient(Client):
    def __init__(self, host, message=lambda f, value: value):
        self.address, self.message, self.writer = host.endpoint(8000), message, None

    async def invoke(self, f, value):
        if self.writer is None:
            try:
                self.reader, self.writer = await asyncio.open_connection(*self.address)
            except OSError as error:
                raise Failed(str(error)) from error
        self.writer.write(json.dumps(self.message(f, value)).encode() + b"\n")
        return json.loads(await self.reader.readline())

    async def close(self):
        if self.writer is not None:
            self.writer.close()


class Streams(ForeignSystem):
    workloads = ("list-append",)
    node_count = 1
    port = 8000
    files = {"server.py": PROGRAMS / "streams_server.py"}
    options = {
        "care": Option("sync", "How far a write gets.", choices=("sync", "flush", "buffer", "late"))
    }

    def promise(self, options):
        return Promise(faults=EVERYTHING if options["care"] == "sync" else ("kill",))

    def commands(self, host, hosts, options):
        return [["python3", "server.py", options["care"]]]

    def client(self, host, hosts, options):
        return LineClient(host)


class WebClient(Client):
    def __init__(self, host):
        import aiohttp

        self.session = aiohttp.ClientSession("http://{}:{}".format(*host.endpoint(8000)))
        self.refused = aiohttp.ClientConnectorError

    async def invoke(self, f, value):
        try:
            async with self.session.post("/", json=value) as response:
                return await response.json()
        except self.refused as error:
            raise Failed(str(error)) from error

    async def close(self):
        await self.session.close()


class Web(ForeignSystem):
    workloads = ("list-append",)
    node_count = 1
    port = 8000
    requirements = ("aiohttp",)
    files = {"webapp": PROGRAMS / "webapp"}
    options = {"sync_directory": Option(True, "Whether a rename is synced.")}

    def promise(self, options):
        return Promise(faults=EVERYTHING)

    def commands(self, host, hosts, options):
        settings = [
            f"STATE={host.directory}/data/lists",
            f"SYNC_DIRECTORY={options['sync_directory']}",
        ]
        return [["env", *settings, "python3", "-m", "webapp"]]

    def client(self, host, hosts, options):
        return WebClient(host)


class Kademlia(ForeignSystem):
    """It keeps nothing on disk, and a read may miss what is not yet everywhere."""

    workloads = ("set",)
    node_count = 3
    port = 8000
    op_timeout = 20
    requirements = ("kademlia",)
    files = {"server.py": PROGRAMS / "kademlia_server.py"}

    def promise(self, options):
        return Promise(
            consistency=("serializable",),
            faults=("packet:delay", "packet:duplication", "pause", "clock"),
        )

    def commands(self, host, hosts, options):
        return [["python3", "server.py", *(h.address for h in hosts.values() if h is not host)]]

    def client(self, host, hosts, options):
        return LineClient(host, lambda f, value: [f, value])


class Memory(BlockingClient):
    """Needs no node, so that a script is free to do anything."""

    added = []

    def invoke(self, f, value):
        return self.added.append(value) or value if f == "add" else list(self.added)


class Note(Nemesis):
    name = "note"

    def draw(self, random, scope, kind):
        return {"nodes": scope.nodes}

    def act(self, fault, hosts, options):
        hosts[fault.nodes[0]].run("touch", "note")

    def heal(self, fault, hosts, options):
        hosts[fault.nodes[0]].run("rm", "note")


class Script(ForeignSystem):
    """Runs the text of its option `source`, and `configure` runs that of `setup`."""

    workloads = ("set",)
    node_count = 1
    files = {"programs": PROGRAMS}
    log_files = ("app.log",)
    nemeses = (Note(),)
    options = {
        "source": Option("", "The program."),
        "setup": Option("", "Statements with `host`."),
        "copies": Option(1, "Processes on a node."),
    }

    def promise(self, options):
        return Promise(faults=(), power_cut=False)

    def configure(self, host, hosts, options):
        host.write("main.py", options["source"])
        exec(options["setup"], {"host": host})

    def commands(self, host, hosts, options):
        return [["python3", "main.py", host.name, n] for n in range(options["copies"])]

    def is_serving(self, host):
        return True

    def client(self, host, hosts, options):
        return Memory()
