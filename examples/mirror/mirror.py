"""A set that every node keeps in a file: mirror.py PEER... It syncs only if SYNC=yes."""

import os
import socket
import socketserver
import sys

PORT = 7000


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        verb, _, element = self.rfile.readline().partition(b" ")
        with open("/data/set", "a+b", buffering=0) as file:
            file.write(element)
            file.seek(0)
            elements = file.read().split()
            if os.environ.get("SYNC") == "yes":
                os.fsync(file.fileno())
        for peer in sys.argv[1:] if verb == b"add" else ():
            with socket.create_connection((peer, PORT), timeout=1) as other:
                other.sendall(b"copy " + element)
                if not other.recv(1):
                    return
        self.wfile.write(b" ".join(elements) + b"\n")


socketserver.ThreadingTCPServer.allow_reuse_address = True
socketserver.ThreadingTCPServer(("", PORT), Handler).serve_forever()
