"""Adapters for small real programs, most of them with one mistake."""

import socket
import time
from pathlib import Path

from splitbrain import BlockingClient, Failed, ForeignSystem, Promise

# A set in a file. It answers each line with all its elements.
SERVER = """
import os, socketserver, sys
class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            with open("data/set", "a+") as file:
                file.write(line.decode().strip() + " ")
                file.seek(0)
                elements = file.read()
            if len(elements.split()) == 10 and sys.argv[3:] == ["quits"]:
                os._exit(0)
            self.wfile.write(elements.encode() + b"\\n")
socketserver.TCPServer.allow_reuse_address = True
socketserver.TCPServer((sys.argv[1], int(sys.argv[2])), Handler).serve_forever()
"""


class SetClient(BlockingClient):
    def __init__(self, place):
        self.place = place

    def invoke(self, f, value):
        try:
            connection = socket.create_connection(self.place, timeout=1)
        except ConnectionRefusedError:
            raise Failed("refused") from None
        with connection, connection.makefile() as answers:
            connection.sendall(b"\n" if value is None else b"%d\n" % value)
            if not (answer := answers.readline()):
                raise ConnectionError("closed")
        return value if f == "add" else sorted(map(int, answer.split()))


class Set(ForeignSystem):
    workloads = ("set",)
    node_count = 1
    port = 7070
    flags = ()

    def promise(self, options):
        return Promise(faults=("kill", "pause"), recovery_time=3)

    def configure(self, host, hosts, options):
        host.write("server.py", SERVER)

    def commands(self, host, hosts, options):
        return [["python3", "server.py", host.address, self.port, *self.flags]]

    def client(self, host, hosts, options):
        return SetClient(host.endpoint(self.port))


class RemembersTheAddress(Set):
    def configure(self, host, hosts, options):
        self.address = host.address
        super().configure(host, hosts, options)

    def client(self, host, hosts, options):
        return SetClient((self.address, self.port))


class Quits(Set):
    flags = ("quits",)


class Detaches(Set):
    """It also shows whether SIGPIPE would end it."""

    def commands(self, host, hosts, options):
        [server] = super().commands(host, hosts, options)
        return [["sh", "-c", 'grep SigIgn /proc/$$/status; env; setsid "$@" &', "sh", *server]]


class MistakeInConfigure(Set):
    def configure(self, host, hosts, options):
        host.write("peers", hosts[0].address)


class MistakeAtRestart(Set):
    starts = 0

    def commands(self, host, hosts, options):
        self.starts += 1
        return super().commands(host, hosts, options) * (1 // (2 - self.starts))


class MistakeInPrimaries(Set):
    has_primaries = True

    def primaries(self, hosts, options):
        return [hosts[0].name]


class HangsInACommand(Set):
    def configure(self, host, hosts, options):
        Path("hanging").touch()
        host.run("sleep", "3600")


class HangsInPython(Set):
    def configure(self, host, hosts, options):
        Path("hanging").touch()
        time.sleep(3600)

    def stop(self, host):
        time.sleep(3600)
