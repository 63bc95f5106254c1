"""A set of small numbers in kademlia's hash table, which the nodes share over UDP."""

import asyncio
import json
import sys

from kademlia.network import Server

peers = [(peer, 7000) for peer in sys.argv[1:]]
table = Server()


async def serve(reader, writer):
    async for line in reader:
        f, value = json.loads(line)
        # It forgets a peer that once did not answer.
        if len(table.bootstrappable_neighbors()) < len(peers):
            await table.bootstrap(peers)
        if f == "add" and not await table.set(str(value), value):
            break
        if f == "read":
            found = await asyncio.gather(*(table.get(str(n)) for n in range(100)))
            value = [n for n in found if n is not None]
        writer.write(json.dumps(value).encode() + b"\n")
    writer.close()


async def main():
    await table.listen(7000)
    await (await asyncio.start_server(serve, port=8000)).serve_forever()


asyncio.run(main())
