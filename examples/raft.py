"""Finds real bugs in PySyncObj: splitbrain run examples/raft.py:Raft --seed 1 --test-count 50"""

import json
import socket
from contextlib import closing, suppress
from pathlib import Path

from splitbrain import BlockingClient, Failed, ForeignSystem, Option, Promise


class RaftClient(BlockingClient):
    def __init__(self, host, timeout=10):
        self.address, self.timeout, self.stream = host.endpoint(Raft.port), timeout, None

    def invoke(self, f, value):
        if self.stream is None:
            try:
                with socket.create_connection(self.address, self.timeout) as connection:
                    self.stream = connection.makefile("rw", newline="")
            except OSError as error:
                raise Failed(str(error)) from error
        print(json.dumps(value), file=self.stream, flush=True)
        return json.loads(self.stream.readline())

    def close(self):
        if self.stream is not None:
            self.stream.close()


class Raft(ForeignSystem):
    workloads = ("list-append",)
    node_count = 3
    requirements = ("pysyncobj==0.3.17",)
    files = {"raft_server.py": Path(__file__).with_name("raft_server.py")}
    options = {"compact_at": Option(5000, "Entries between dumps.", vary=(50, 50, 100))}
    port = 8000
    has_primaries = True
    op_timeout = 10
    pace = 2

    def promise(self, options):
        return Promise(faults=("kill", "partition", "pause"))

    def commands(self, host, hosts, options):
        peers = [each.address for each in hosts.values() if each is not host]
        return [["python3", "raft_server.py", options["compact_at"], host.address, *peers]]

    def primaries(self, hosts, options):
        for name, host in hosts.items():
            with suppress(Failed, OSError, ValueError), closing(RaftClient(host, 0.1)) as client:
                if client.invoke("ask", "leader?"):
                    yield name

    def client(self, host, hosts, options):
        return RaftClient(host)
