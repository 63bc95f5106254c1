"""Scenes in which threads block. Each prints the same on Linux and in the simulator."""

import asyncio
import atexit
import datetime
import logging
import os
import pickle
import select
import signal
import socket
import sqlite3
import ssl
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

from scripts import HOST, outcome

pool = ThreadPoolExecutor(4)


def pair():
    with socket.create_server((HOST, 0)) as server:
        return socket.create_connection(server.getsockname()), server.accept()[0]


def back_pressure():
    one, other = pair()
    one.setblocking(False)
    sent = 0
    while (done := outcome(lambda: one.send(bytes(50_000)))).isdigit():
        sent += int(done)
    yield done, 50_000 < sent < 50_000_000
    one.setblocking(True)
    writing = pool.submit(lambda: (one.sendall(bytes(9_000_000)), one.shutdown(socket.SHUT_WR)))
    yield len(other.makefile("rb").read()) - sent, writing.result()
    other.sendall(b"the other way is still open")
    yield one.recv(27, socket.MSG_WAITALL)


def timeouts():
    one, _other = pair()
    one.settimeout(0.01)
    began = time.monotonic()
    yield outcome(lambda: one.recv(1)), time.monotonic() - began >= 0.01
    yield outcome(lambda: one.sendall(bytes(50_000_000)))
    yield select.select([one], [], [], 0.01), outcome(lambda: one.settimeout(-1))
    with socket.create_server((HOST, 0)) as server:
        server.settimeout(0.01)
        yield outcome(server.accept)


def woken_by_shutdown():
    one, _other = pair()
    reader = one.makefile("rb")
    reading = pool.submit(reader.readline)
    while not reading.running():
        time.sleep(0.001)
    one.shutdown(socket.SHUT_RDWR)
    yield reading.result(), reader.close()
    with socket.create_server((HOST, 0)) as server:
        accepting = pool.submit(outcome, server.accept)
        server.shutdown(socket.SHUT_RDWR)
        yield accepting.result()


def time_wait():
    for reuse in (0, 1):
        with socket.socket() as server, socket.socket() as again:
            for each in (server, again):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, reuse)
            server.bind((HOST, 0))
            server.listen()
            address = server.getsockname()
            with socket.create_connection(address) as client:
                server.accept()[0].close()
                client.recv(1)
            server.close()
            yield outcome(lambda: again.bind(address))  # noqa: B023


def unix_paths():
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        yield outcome(lambda: client.connect("door"))
        server.bind("door")
        yield outcome(lambda: client.connect("door")), outcome(lambda: client.bind("door"))
        server.listen()
        client.connect("door")
        client.sendall(b"hello")
        yield server.accept()[0].recv(9)


def names():
    yield socket.getaddrinfo("localhost", "80", socket.AF_INET, socket.SOCK_STREAM)
    yield socket.getaddrinfo(None, 80, socket.AF_INET, socket.SOCK_DGRAM, 0, socket.AI_PASSIVE)
    yield outcome(lambda: socket.getaddrinfo("n9", 1, flags=socket.AI_NUMERICHOST))
    with socket.socket() as one:
        yield [outcome(lambda a=a: one.bind(a)) for a in ((HOST, 70_000), HOST, (HOST, "1"))]


def tls():
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    server.load_cert_chain(sys.argv[1])
    client.load_verify_locations(sys.argv[1])

    def echo(plain):
        with server.wrap_socket(plain, server_side=True) as secure:
            secure.sendall(secure.makefile("rb").readline())

    for name in ("localhost", "other"):
        one, other = pair()
        serving = pool.submit(outcome, lambda s=other: echo(s))
        try:
            with client.wrap_socket(one, server_hostname=name) as secure:
                secure.sendall(bytes(100_000) + b"\n")
                yield len(secure.makefile("rb").read()), secure.version(), serving.result()
        except ssl.SSLCertVerificationError as error:
            yield error.verify_code


def signals():
    got = []
    signal.signal(signal.SIGUSR1, lambda number, frame: got.append(number))
    os.kill(os.getpid(), signal.SIGUSR1)
    signal.signal(signal.SIGALRM, lambda number, frame: 1 / 0)
    yield outcome(lambda: (signal.setitimer(signal.ITIMER_REAL, 0.01), time.sleep(60))), got
    yield pool.submit(outcome, lambda: signal.signal(signal.SIGUSR1, print)).result()

    async def wait():
        event = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR2, event.set)
        pool.submit(os.kill, os.getpid(), signal.SIGUSR2)
        return await event.wait()

    yield asyncio.run(wait())


def sqlite_waits():
    first = sqlite3.connect("lists.db")
    first.execute("create table t (a)")
    first.execute("insert into t values (1)")

    def insert(timeout):
        with sqlite3.connect("lists.db", timeout=timeout) as second:
            return second.execute("insert into t values (2)").rowcount

    yield pool.submit(outcome, lambda: insert(0.01)).result()
    waiting = pool.submit(insert, 30)
    time.sleep(0.01)
    first.commit()
    yield waiting.result(), first.execute("select * from t").fetchall()


def imports_wait_for_each_other():
    with open("slow.py", "w") as file:
        file.write("import time\ntime.sleep(0.02)\nwhole = True")
    sys.path.append(os.getcwd())
    yield list(pool.map(lambda _: __import__("slow").whole, range(3)))
    with ThreadPool(2) as threads:
        yield threads.map(abs, [-1, -2])


def odds_and_ends():
    now = datetime.datetime.now()
    yield pickle.loads(pickle.dumps(now)) == now, abs(now.timestamp() - time.time()) < 5
    yield datetime.date.today().year == time.localtime().tm_year
    with tempfile.TemporaryDirectory() as directory, tempfile.NamedTemporaryFile() as file:
        os.makedirs(f"{directory}/a/b")
        yield abs(os.stat(file.name).st_mtime - time.time()) < 5, os.listdir(directory)
    done = []
    threading.Timer(0.01, done.append, [1]).start()
    while not done:
        pass
    yield done, logging.Formatter().converter(0)[0] in (1969, 1970)


atexit.register(print, "exit handlers run last")
threading.Thread(target=lambda: (threading.main_thread().join(), print("threads end"))).start()
SCENES = (back_pressure, timeouts, woken_by_shutdown, time_wait, unix_paths, names, tls, signals)
for scene in (*SCENES, sqlite_waits, imports_wait_for_each_other, odds_and_ends):
    for result in scene():
        print(scene.__name__, result)
