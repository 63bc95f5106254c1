"""Lists on asyncio streams, in a file. The argument says how carefully that is written."""

import asyncio
import json
import os
import sys

[care] = sys.argv[1:]
lists, whole = {}, 0


def apply(steps):
    for f, key, value in steps:
        if f == "append":
            lists.setdefault(key, []).append(value)
        yield [f, key, value if f == "append" else list(lists.get(key, ()))]


log = open("data/log", "ab+")  # noqa: SIM115
log.seek(0)
for line in log:
    if line.endswith(b"\n"):
        list(apply(json.loads(line)))
        whole += len(line)
log.truncate(whole)
os.fsync(log)
turn = asyncio.Lock()


async def serve(reader, writer):
    async for line in reader:
        if care == "late":
            writer.write(json.dumps(list(apply(json.loads(line)))).encode() + b"\n")
            os.write(log.fileno(), line)
            continue
        async with turn:
            log.write(line)
            if care != "buffer":
                log.flush()
            if care == "sync":
                await asyncio.to_thread(os.fsync, log)
            done = list(apply(json.loads(line)))
        print("applied", len(done), "steps")
        writer.write(json.dumps(done).encode() + b"\n")
        await writer.drain()
    writer.close()


async def main():
    await (await asyncio.start_server(serve, port=8000)).serve_forever()


asyncio.run(main())
