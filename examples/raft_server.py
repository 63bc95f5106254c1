"""Lists that PySyncObj replicates. Each line that a client sends is one transaction, as JSON."""

import json
import socketserver
import sys

from pysyncobj import SyncObj, SyncObjConf, SyncObjConsumer, replicated_sync

compact_at, own, *peers = sys.argv[1:]


class Lists(SyncObjConsumer):
    def __init__(self):
        super().__init__()
        self.lists = {}

    @replicated_sync(timeout=10)
    def perform(self, steps):
        done = []
        for f, key, value in steps:
            if f == "append":
                self.lists.setdefault(key, []).append(value)
            done.append([f, key, value if f == "append" else list(self.lists.get(key, ()))])
        return done


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            steps = json.loads(line)
            answer = raft._isLeader() if steps == "leader?" else lists.perform(steps)
            self.wfile.write(json.dumps(answer).encode() + b"\n")


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64


settings = SyncObjConf(
    journalFile="data/journal",
    fullDumpFile="data/dump",
    useFork=False,
    logCompactionMinEntries=int(compact_at),
    connectionRetryTime=0.5,
)
lists = Lists()
raft = SyncObj(f"{own}:7000", [f"{peer}:7000" for peer in peers], settings, [lists])
Server((own, 8000), Handler).serve_forever()
