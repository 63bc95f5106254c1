"""splitbrain run examples/mirror/adapter.py:Mirror --on docker --nemesis power"""

import socket

from splitbrain import BlockingClient, Failed, ForeignSystem, Option, Promise


class MirrorClient(BlockingClient):
    """It adds at its home, and reads at the first node."""

    def __init__(self, home, first):
        self.places = {"add": home, "read": first}

    def invoke(self, f, value):
        try:
            connection = socket.create_connection(self.places[f], timeout=1.5)
        except OSError as error:
            raise Failed(str(error)) from error
        with connection, connection.makefile() as answers:
            connection.sendall(b"add %d\n" % value if f == "add" else b"read\n")
            if not (answer := answers.readline()).endswith("\n"):
                raise ConnectionError("no whole answer")
        return value if f == "add" else sorted(map(int, answer.split()))


class Mirror(ForeignSystem):
    workloads = ("set",)
    options = {"sync": Option("no", "Whether a node syncs before it answers.", ("no", "yes"))}
    dockerfile = "Dockerfile"
    node_count = 3
    port = 7000

    def promise(self, options):
        return Promise(faults=("kill", "pause", "partition"))

    def commands(self, host, hosts, options):
        peers = [name for name in hosts if name != host.name]
        return [[f"SYNC={options['sync']}", *peers]]

    def client(self, host, hosts, options):
        return MirrorClient(host.endpoint(self.port), hosts["n1"].endpoint(self.port))
