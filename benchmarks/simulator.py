"""The simulator's speed: messages a second against SimPy and asyncio, and whole runs."""

import asyncio
import statistics
import tempfile
from collections.abc import Iterator
from typing import Any

import simpy
from measure import SPLITBRAIN, in_process, whole_process

from splitbrain import Node
from splitbrain.cluster.sim.cluster import Physics, SimCluster
from splitbrain.harness.recorder import Recorder

ROUNDS, LATENCY = 50_000, 0.001


def ours() -> None:
    async def main(node: Node) -> None:
        [peer] = node.peers
        if node.name == "a":
            node.send(peer, 0)
        for number in range(ROUNDS):
            await node.receive()
            node.send(peer, number)
        finished.append(node.name)

    finished: list[str] = []
    physics = Physics(latency=LATENCY)
    cluster = SimCluster(
        ("a", "b"), main, {}, Recorder(()), seed=0, physics=physics, by_reference=True
    )
    cluster.run(lambda: asyncio.sleep(5 * ROUNDS * LATENCY))
    assert len(finished) == 2


def in_simpy() -> None:
    def player(inbox: simpy.Store, outbox: simpy.Store) -> Iterator[Any]:
        for number in range(ROUNDS):
            yield inbox.get()
            yield world.timeout(LATENCY)
            outbox.put(number)

    world = simpy.Environment()
    a, b = simpy.Store(world), simpy.Store(world)
    world.process(player(a, b))
    world.process(player(b, a))
    a.put(0)
    world.run()


def in_asyncio() -> None:
    async def player(inbox: asyncio.Queue[int], outbox: asyncio.Queue[int]) -> None:
        for number in range(ROUNDS):
            await inbox.get()
            outbox.put_nowait(number)

    async def game() -> None:
        a, b = asyncio.Queue[int](), asyncio.Queue[int]()
        a.put_nowait(0)
        await asyncio.gather(player(a, b), player(b, a))

    asyncio.run(game())


def main() -> None:
    # In turns, since a shared machine's speed drifts by more than the three differ.
    plays = (ours, in_simpy, in_asyncio)
    turns = [{play.__name__: in_process(play, repeat=1) for play in plays} for _ in range(7)]
    rates = {name: 2 * ROUNDS / min(turn[name] for turn in turns) for name in turns[0]}
    for name, rate in rates.items():
        print(f"ping-pong, {name}: {rate:,.0f} a second; ours is {rates['ours'] / rate:.2f} times")
    with tempfile.TemporaryDirectory() as store:
        run = [*SPLITBRAIN, "run", "vr", "--rate", 25, "--store", store, "--time-limit"]
        short = [whole_process([*run, 120, "--seed", seed]) for seed in range(1, 6)]
        calm = whole_process([*run, 120, "--seed", 1, "--nemesis", "none"])
        long = whole_process([*run, 1200, "--seed", 1])
    assert not any(each.code for each in (*short, calm, long))
    speeds = [120 / each.seconds for each in short]
    print(
        f"120 s of vr, seeds 1 to 5: {min(speeds):.0f} to {max(speeds):.0f} times real time,",
        end=" ",
    )
    print(f"median {statistics.median(speeds):.0f}; with no faults {120 / calm.seconds:.0f}")
    print(
        f"1,200 s: {long.seconds / short[0].seconds:.1f} times as long, in {long.megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
