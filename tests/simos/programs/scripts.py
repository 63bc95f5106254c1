"""Draws scripts of system calls from seeds, runs them, and prints every result and error.

The same seeds must print the same on Linux and in the simulator. Every address that a script
dials is that of a socket which it holds open itself, on loopback.
"""

import concurrent.futures
import errno
import fcntl
import json
import mmap
import os
import queue
import random
import select
import selectors
import shutil
import socket
import struct
import sys
import threading
import time

HOST = "127.0.0.1"
EVERY_EVENT = select.POLLIN | select.POLLOUT | select.POLLPRI | select.POLLRDHUP


def outcome(call):
    try:
        return repr(call())
    except OSError as error:
        return f"{type(error).__name__} {errno.errorcode.get(error.errno)}"
    except Exception as error:
        return type(error).__name__


def polled(source):
    poll = select.poll()
    poll.register(source, EVERY_EVENT)
    return [events for _, events in poll.poll(0)]


def selected(source):
    with selectors.DefaultSelector() as selector:
        selector.register(source, selectors.EVENT_READ | selectors.EVENT_WRITE)
        masks = [mask for _, mask in selector.select(0)]
    return masks, [len(each) for each in select.select([source], [source], [source], 0)]


def stream_steps(draw, ends):
    while True:
        end, size = draw.choice(ends), draw.randint(1, 9)
        data, how = draw.randbytes(size), draw.randrange(3)
        steps = {
            "send": (8, lambda s=end, d=data: s.send(d)),
            "recv": (8, lambda s=end, n=size: s.recv(n)),
            "peek": (1, lambda s=end, n=size: s.recv(n, socket.MSG_PEEK)),
            "recv_into": (1, lambda s=end, n=size: s.recv_into(bytearray(n))),
            f"shutdown {how}": (2, lambda s=end, h=how: s.shutdown(h)),
            "close": (1.2, end.close),
            "poll": (5, lambda s=end: polled(s)),
            "select": (2, lambda s=end: selected(s)),
            "error": (1, lambda s=end: s.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)),
            "peer": (1, lambda s=end: s.getpeername() is None),
            "linger": (
                0.5,
                lambda s=end: s.setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                ),
            ),
        }
        [name] = draw.choices(list(steps), [weight for weight, _ in steps.values()])
        yield f"{ends.index(end)} {name}", steps[name][1]


def tcp(draw):
    with socket.create_server((HOST, 0)) as server:
        client = socket.create_connection(server.getsockname())
        accepted = server.accept()[0]
    with client, accepted:
        client.setblocking(False)
        accepted.setblocking(False)
        for end in (client, accepted):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield from stream_steps(draw, [client, accepted])


def unix(draw):
    ends = socket.socketpair()
    with ends[0], ends[1]:
        for end in ends:
            end.setblocking(False)
        yield from stream_steps(draw, list(ends))


def connecting(draw):
    with socket.socket() as server, socket.socket() as client, socket.socket() as rival:
        for each in (server, client, rival):
            each.setblocking(False)
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, draw.randrange(2))
        server.bind((HOST, 0))
        address, kept = server.getsockname(), []
        steps = {
            "listen": lambda: server.listen(8),
            "connect": lambda: client.connect(address),
            "connect_ex": lambda: client.connect_ex(address),
            "accept": lambda: kept.append(server.accept()[0]),
            "poll server": lambda: polled(server),
            "poll client": lambda: polled(client),
            "error": lambda: client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR),
            "send": lambda: client.send(b"x"),
            "recv": lambda: client.recv(1),
            "recv server": lambda: server.recv(1),
            "peer": lambda: client.getpeername() == address,
            "bind rival": lambda: rival.bind(address),
            "bind again": lambda: server.bind((HOST, 0)),
        }
        while True:
            yield draw.choice(list(steps.items()))


def udp(draw):
    ends = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(3)]
    with ends[0], ends[1], ends[2]:
        for end in ends:
            end.setblocking(False)
            end.bind((HOST, 0))
        places = [end.getsockname() for end in ends]

        def receive(end, size):
            data, sender = end.recvfrom(size)
            return data, places.index(sender)

        while True:
            end, to, size = draw.choice(ends), draw.choice(places), draw.randint(1, 9)
            data = draw.randbytes(draw.choice((0, 3, 8, 8, 70_000)))
            steps = [
                *[("sendto", lambda s=end, d=data, t=to: s.sendto(d, t))] * 3,
                *[("recvfrom", lambda s=end, n=size: receive(s, n))] * 3,
                ("send", lambda s=end, d=data: s.send(d[:9])),
                ("connect", lambda s=end, t=to: s.connect(t)),
                ("poll", lambda s=end: polled(s)),
                ("peer", lambda s=end: places.index(s.getpeername())),
            ]
            name, step = draw.choice(steps)
            yield f"{ends.index(end)} {name} {places.index(to)}", step


def pipes(draw):
    ends = [open(fd, mode, buffering=0) for fd, mode in zip(os.pipe(), ("rb", "wb"), strict=True)]  # noqa: SIM115
    with ends[0], ends[1]:
        for end in ends:
            os.set_blocking(end.fileno(), False)
        while True:
            end, size = draw.choice(ends), draw.randint(0, 9)
            steps = [
                *[("write", lambda e=end, n=size: os.write(e.fileno(), bytes(n)))] * 3,
                *[("read", lambda e=end, n=size: os.read(e.fileno(), n))] * 3,
                *[("poll", lambda e=end: polled(e))] * 2,
                ("seek", lambda e=end: e.seek(0)),
                ("flags", lambda e=end: fcntl.fcntl(e, fcntl.F_GETFL)),
                ("close", end.close),
            ]
            name, step = draw.choice(steps)
            yield f"{ends.index(end)} {name}", step


def files(draw):
    os.mkdir("scratch")
    names, held = [f"scratch/{name}" for name in ("a", "b", "d", "d/c")], []

    def opened(name, mode, buffering):
        held.append(open(name, mode, buffering))  # noqa: SIM115
        return held[-1].mode, held[-1].name, held[-1].seekable()

    def write(file, data):
        done = file.write(data if "b" in file.mode else data.decode())
        file.flush()
        return done

    def through_memory(file):
        with mmap.mmap(file.fileno(), 0) as memory:
            memory[0] = 65
            memory.flush()
            return memory[:]

    def contents(name):
        with open(name, "rb") as file:
            return file.read()

    try:
        while True:
            one, other, size = draw.choice(names), draw.choice(names), draw.randint(0, 12)
            mode = draw.choice("rwwax") + draw.choice(("", "+")) + draw.choice(("", "b", "b"))
            data, buffering = draw.randbytes(size).hex().encode(), draw.choice((-1, -1, 0))
            steps = [
                *[(f"open {mode}", lambda a=one, m=mode, b=buffering: opened(a, m, b))] * 4,
                ("rename", lambda a=one, b=other: os.rename(a, b)),
                ("link", lambda a=one, b=other: os.link(a, b)),
                ("unlink", lambda a=one: os.unlink(a)),
                ("mkdir", lambda a=one: os.mkdir(a)),
                ("rmdir", lambda a=one: os.rmdir(a)),
                ("copy", lambda a=one, b=other: shutil.copyfile(a, b)),
                ("list", lambda a=one: sorted(os.listdir(os.path.dirname(a)))),
                ("truncate", lambda a=one, n=size: os.truncate(a, n)),
                *[("contents", lambda a=one: contents(a))] * 2,
            ]
            if held:
                file = draw.choice(held)
                steps += [
                    *[("write", lambda f=file, d=data: write(f, d))] * 5,
                    ("read", lambda f=file, n=size: f.read(n)),
                    ("seek", lambda f=file, n=size: f.seek(n)),
                    ("tell", file.tell),
                    ("cut", lambda f=file, n=size: f.truncate(n)),
                    ("pwrite", lambda f=file, d=data, n=size: os.pwrite(f.fileno(), d, n)),
                    ("pread", lambda f=file, n=size: os.pread(f.fileno(), 5, n)),
                    ("size", lambda f=file: os.fstat(f.fileno()).st_size),
                    ("fsync", lambda f=file: os.fsync(f)),
                    ("flock", lambda f=file: fcntl.flock(f, fcntl.LOCK_EX | fcntl.LOCK_NB)),
                    ("mmap", lambda f=file: through_memory(f)),
                    ("close", file.close),
                ]
            name, step = draw.choice(steps)
            yield f"{name} {one} {other}", step
    finally:
        for file in held:
            file.close()
        shutil.rmtree("scratch")


def threads(draw):
    """Each step runs on one of three threads, and ends before the next begins."""
    lock, rlock, event, local = (
        threading.Lock(),
        threading.RLock(),
        threading.Event(),
        threading.local(),
    )
    semaphore, condition = threading.BoundedSemaphore(2), threading.Condition()
    bounded, simple = queue.Queue(2), queue.SimpleQueue()
    pools = [concurrent.futures.ThreadPoolExecutor(1) for _ in range(3)]

    def hand_over():
        """A thread that blocks until this one lets it go."""
        gate, got = queue.Queue(), []
        thread = threading.Thread(target=lambda: got.append(gate.get()))
        thread.start()
        thread.join(0.0001)
        blocked = thread.is_alive()
        gate.put(7)
        thread.join()
        return blocked, got, thread.is_alive()

    steps = {
        **{
            f"{name} try": lambda x=x: x.acquire(False)
            for name, x in (("lock", lock), ("rlock", rlock))
        },
        "lock wait": lambda: lock.acquire(timeout=0.0001),
        "lock both": lambda: lock.acquire(False, 1),
        "lock negative": lambda: lock.acquire(timeout=-2),
        "lock release": lock.release,
        "locked": lock.locked,
        "rlock release": rlock.release,
        "semaphore": lambda: semaphore.acquire(timeout=0.0001),
        "semaphore release": semaphore.release,
        "set": event.set,
        "clear": event.clear,
        "event wait": lambda: event.wait(0.0001),
        "condition try": lambda: condition.acquire(False),
        "condition wait": lambda: condition.wait(0.0001),
        "notify": condition.notify_all,
        "condition release": condition.release,
        "put": lambda: (simple.put(1), bounded.put(1, timeout=0.0001)),
        "get": lambda: bounded.get(timeout=0.0001),
        "simple get": simple.get_nowait,
        "task done": bounded.task_done,
        "local set": lambda: setattr(local, "n", getattr(local, "n", 0) + 1),
        "local get": lambda: local.n,
        "local delete": lambda: delattr(local, "n"),
        "join self": lambda: threading.current_thread().join(),
        "is main": lambda: threading.current_thread() is threading.main_thread(),
        "hand over": hand_over,
    }
    with pools[0], pools[1], pools[2]:
        while True:
            who, (name, step) = draw.randrange(3), draw.choice(list(steps.items()))
            yield f"{who} {name}", lambda p=pools[who], s=step: p.submit(s).result()


def main(kind, first, count, settle):
    for seed in range(int(first), int(first) + int(count)):
        steps, results = globals()[kind](random.Random(seed)), []
        for _, (name, step) in zip(
            range(40 if kind in ("files", "threads") else 20), steps, strict=False
        ):
            results.append(f"{name}: {outcome(step)}")
            time.sleep(float(settle))
        steps.close()
        print(json.dumps([kind, seed, results]))


if __name__ == "__main__":
    main(*sys.argv[1:])
