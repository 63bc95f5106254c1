"""examples/raft_server.py, with a small mend of each of PySyncObj's bugs that is named first."""

import runpy
import sys

from pysyncobj import SyncObj

mends = sys.argv.pop(1)
receive, load = SyncObj._SyncObj__onMessageReceived, SyncObj._SyncObj__loadDumpFile


def commit_only_on_the_last_chunk(self, node, message):
    if "serialized" in message and not (message["serialized"] and message["serialized"][2]):
        message["commit_index"] = 0
    receive(self, node, message)


def trim_the_journal_first(self, clearJournal):
    if not clearJournal:
        _, last, before, _ = self._SyncObj__serializer.deserialize()
        if self._SyncObj__getEntries(before[1], 2) == [before, last]:
            self._SyncObj__deleteEntriesTo(before[1])
    load(self, clearJournal)


if "chunk" in mends:
    SyncObj._SyncObj__onMessageReceived = commit_only_on_the_last_chunk
if "journal" in mends:
    SyncObj._SyncObj__loadDumpFile = trim_the_journal_first

runpy.run_module("raft_server", run_name="__main__")
