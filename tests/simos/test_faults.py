"""Each fault acts on an unmodified program, as it would on a real machine."""

from itertools import pairwise

import pytest
from simulated_scripts import output, script, timed_output

import splitbrain
from splitbrain import Fault, Trigger, UsageError

# n1 sends a line ten times a second, and n2 prints what it gets.
TALK = """
    if ME == "n2":
        server = socket.create_server(("", 7))
        while True:
            for line in server.accept()[0].makefile():
                print(line.strip())
            print("end of stream")
    time.sleep(0.2)
    peer = socket.create_connection(("n2", 7))
    try:
        for number in range(1000):
            peer.sendall(b"%d\\n" % number)
            time.sleep(0.1)
    except OSError as error:
        print(type(error).__name__)
"""
SHOUT = """
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("", 7))
    while ME == "n2":
        print(udp.recv(9).decode())
    time.sleep(0.2)
    for number in range(50):
        udp.sendto(b"%d" % number, ("n2", 7))
        time.sleep(0.01)
"""
SHOW_FILES = """
    names = os.listdir("data")
    if names or os.path.exists("began"):
        print({name: open(f"data/{name}").read() for name in names})
        sys.exit()
    def put(name, text, mode="w", sync=False):
        with open(name, mode) as file:
            file.write(text)
            file.flush()
            if sync:
                os.fsync(file)
    put("began", "", sync=True)
    time.sleep(0.2)
"""


def fault(nemesis, kind="", node="n1", start=1.0, duration=0.5, **more):
    return [Fault(nemesis, start, duration, kind, nodes=(node,), **more)]


def numbered(lines):
    return [(time, int(text)) for time, text in lines if text.isdigit()]


def longest_gap(lines):
    times = [time for time, _ in numbered(lines)]
    return max(later - earlier for earlier, later in pairwise(times))


@pytest.mark.parametrize(
    "plan", [fault("partition", duration=2), fault("pause", node="n2", duration=2)]
)
def test_a_stream_stalls_and_then_loses_nothing(plan):
    lines = timed_output(TALK, nodes=2, time_limit=6, plan=plan)["n2"]
    numbers = [number for _, number in numbered(lines)]
    assert numbers == list(range(len(numbers))) and len(numbers) > 50
    assert 2 <= longest_gap(lines) < 3.5


def test_a_kill_closes_connections_and_a_power_cut_tells_nobody():
    assert "end of stream" in output(TALK, "n2", nodes=2, plan=fault("kill"))
    assert "end of stream" not in output(TALK, "n2", nodes=2, plan=fault("power"))
    [(killed, _)], [(unpowered, error)] = (
        [
            line
            for line in timed_output(TALK, nodes=2, time_limit=5, plan=plan)["n1"]
            if "Error" in line[1]
        ]
        for plan in (fault(nemesis, node="n2", duration=2) for nemesis in ("kill", "power"))
    )
    assert killed < 1.5 and unpowered > 3 and error == "ConnectionResetError"


def test_keepalive_finds_a_peer_that_lost_power():
    source = """
        if ME == "n2":
            held = socket.create_server(("", 7)).accept()
            time.sleep(99)
        time.sleep(0.2)
        peer = socket.create_connection(("n2", 7))
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT):
            peer.setsockopt(socket.IPPROTO_TCP, option, 1)
        try:
            peer.recv(1)
        except OSError as error:
            print(error)
    """
    plan = fault("power", node="n2", duration=5)
    assert output(source, nodes=2, time_limit=7, plan=plan) == ["[Errno 110] Connection timed out"]


def test_reads_may_be_short_and_a_deaf_peer_pushes_back():
    source = """
        if ME == "n2":
            peer = socket.create_server(("", 7)).accept()[0]
            print(min(len(peer.recv(100)) for _ in range(100)) < 100)
            time.sleep(99)
        time.sleep(0.2)
        peer = socket.create_connection(("n2", 7), timeout=1)
        for _ in range(100):
            peer.sendall(bytes(100))
            time.sleep(0.02)
        try:
            peer.sendall(bytes(20_000_000))
        except TimeoutError:
            print("full")
    """
    runs = [timed_output(source, nodes=2, time_limit=5, seed=seed) for seed in range(1, 6)]
    assert all(run["n1"][1][1] == "full" for run in runs)
    assert {run["n2"][1][1] for run in runs} == {"True", "False"}


@pytest.mark.parametrize(
    ("kind", "holds"),
    [
        ("loss", lambda got: got == sorted(set(got)) and 10 < len(got) < 45),
        ("duplication", lambda got: len(got) > len(set(got)) > 45),
        ("reordering", lambda got: got != sorted(got) and len(got) == len(set(got))),
    ],
)
def test_datagrams_suffer(kind, holds):
    got = output(SHOUT, "n2", nodes=2, plan=fault("packet", kind, start=0, duration=1.5))
    assert holds([int(each) for each in got])


def test_a_stream_only_slows_when_packets_suffer():
    for kind, args in (
        ("loss", {"rate": 0.6}),
        ("delay", {"seconds": 1}),
        ("reordering", {"seconds": 1}),
    ):
        plan = fault("packet", kind, duration=2, args=args)
        lines = timed_output(TALK, nodes=2, time_limit=6, plan=plan)["n2"]
        numbers = [number for _, number in numbered(lines)]
        assert numbers == list(range(len(numbers))) and longest_gap(lines) > 0.25


def test_a_clock_fault_moves_every_wall_clock_and_no_other():
    source = """
        from datetime import datetime
        from time import monotonic, time as now
        def read():
            dates = datetime.now().timestamp(), time.mktime(time.localtime())
            return now(), time.time_ns() / 1e9, *dates, monotonic()
        before = read()
        time.sleep(1.2)
        print([round(new - old, -1) for old, new in zip(before, read())])
    """
    plan = fault("clock", "jump", args={"seconds": 100})
    assert output(source, plan=plan) == ["[100.0, 100.0, 100.0, 100.0, 0.0]"]


@pytest.mark.parametrize(
    ("writes", "after_a_kill", "after_a_power_cut"),
    [
        ("f = open('data/a', 'w'); f.write('x')", {"a": ""}, {}),
        ("put('data/a', 'x', sync=True); put('data/a', 'y', 'a')", {"a": "xy"}, {"a": "x"}),
        ("put('data/a', 'old', sync=True); put('data/a', 'n')", {"a": "n"}, {"a": "old"}),
        ("put('data/a', 'x', sync=True); os.unlink('data/a')", {}, {"a": "x"}),
        (
            "put('data/a', '1', sync=True); put('data/b', '2', sync=True);"
            " os.rename('data/b', 'data/a')",
            {"a": "2"},
            {"a": "1", "b": "2"},
        ),
        (
            "put('data/b', '2'); os.rename('data/b', 'data/a'); os.fsync(os.open('data', 0))",
            {"a": "2"},
            {"a": ""},
        ),
        (
            "os.write(os.open('data/a', os.O_CREAT | os.O_WRONLY | os.O_SYNC), b'x')",
            {"a": "x"},
            {"a": "x"},
        ),
        (
            "import mmap; put('data/a', 'abc', sync=True); f = open('data/a', 'r+b');"
            " m = mmap.mmap(f.fileno(), 0); m[0] = 49; m.flush(); m[1] = 50",
            {"a": "12c"},
            {"a": "1bc"},
        ),
        (
            "put('data/a', 'x'); f = open('data/a', 'a');"
            " threading.Timer(0.00005, put, ['data/a', 'late', 'a']).start(); os.fsync(f)",
            {"a": "xlate"},
            {"a": "x"},
        ),
    ],
)
def test_what_is_left_on_the_disk(writes, after_a_kill, after_a_power_cut):
    source = f"{SHOW_FILES}\n    {writes}\n    time.sleep(99)"
    assert output(source, plan=fault("kill")) == [str(after_a_kill)]
    assert output(source, plan=fault("power")) == [str(after_a_power_cut)]


def test_disk_faults():
    source = (
        f"{SHOW_FILES}\n    put('data/a', 'x' * 500, sync=True); print('synced'); time.sleep(99)"
    )
    slow = timed_output(source, plan=fault("disk", "slow", start=0, args={"seconds": 1}))["n1"]
    assert slow[-1][1] == "synced" and slow[-1][0] > 1.2
    assert output(source, plan=fault("disk", "lose")) == ["synced", "{}"]
    flipped = output(source.replace('").read()', '", "rb").read()'), plan=fault("disk", "flip"))
    assert flipped[1].startswith("{'a'") and "x" * 500 not in flipped[1]
    [torn] = output(source, plan=fault("disk", "torn", start=0.05, duration=1))
    assert 0 < torn.count("x") < 500


def test_a_dead_process_never_runs_again_and_frees_its_locks():
    source = """
        import atexit, ctypes, fcntl, sqlite3
        libc = ctypes.CDLL(None)
        assert libc.flock(libc.open(b"main.py", 0), fcntl.LOCK_EX | fcntl.LOCK_NB) == 0
        fcntl.flock(held := open("lock", "w"), fcntl.LOCK_EX | fcntl.LOCK_NB)
        database = sqlite3.connect("data/db")
        database.execute("create table if not exists t (a)")
        print(database.execute("select count(*) from t").fetchone(), os.path.exists("last words"))
        database.execute("insert into t values (1)")
        atexit.register(open, "last words", "w")
        try:
            time.sleep(99)
        finally:
            open("last words", "w")
    """
    assert output(source, time_limit=20, plan=fault("kill")) == ["(0,) False"] * 2


@pytest.mark.parametrize(
    ("moment", "name", "steps"),
    [
        ("before-send", "to n2", ""),
        ("after-send", None, ""),
        ("before-sync", "new", "a"),
        ("after-sync", "data/new", "a"),
        ("before-rename", "kept", "ab"),
        ("after-rename", "data/kept", "ab"),
        ("log", r"became \w+ of term 7", "abc"),
        ("log", "in a file", "abcd"),
    ],
)
def test_a_fault_strikes_at_its_moment(moment, name, steps):
    source = """
        udp = socket.socket(type=socket.SOCK_DGRAM)
        udp.bind(("", 7))
        if ME == "n2":
            sys.exit(print(udp.recv(9)))
        if os.path.exists("steps"):
            sys.exit(print(open("steps").read(), os.listdir("data")))
        done = open("steps", "wb", buffering=0).write
        time.sleep(0.5)
        udp.sendto(b"hello", ("n2", 7)); done(b"a")
        os.fsync(open("data/new", "w")); done(b"b")
        os.rename("data/new", "data/kept"); done(b"c")
        print("became leader of term 7"); done(b"d")
        print("in a file", file=open("app.log", "w"), flush=True); done(b"e")
    """
    plan = fault("kill", node="@trigger", start=0, at=Trigger(moment, name))
    logs = timed_output(source, nodes=2, plan=plan)
    renamed = moment in ("after-rename", "log")
    assert logs["n1"][-2][1] == f"{steps} {['kept' if renamed else 'new'] if steps else []}"
    assert ("b'hello'" in dict(logs["n2"]).values() or len(logs["n2"]) > 1) == (
        moment != "before-send"
    )


def test_a_pause_at_a_moment_holds_every_thread():
    source = """
        threading.Timer(0.6, print, ["other"]).start()
        time.sleep(0.5)
        print("now")
        print("next")
    """
    plan = fault("pause", start=0, duration=1, at=Trigger("log", "now"))
    times = {text: time for time, text in timed_output(source, plan=plan)["n1"]}
    assert times["now"] < 0.6 and times["next"] > 1.5 and times["other"] > 1.5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (script("", plan=fault("kill", at=Trigger("log", "("))), "not a regular expression"),
        ({"system": "vr", "plan": fault("kill", at=Trigger("log"))}, "no moment 'log'"),
        (
            script("", on="docker", plan=fault("kill", at=Trigger("log"))),
            "only the simulator can aim",
        ),
    ],
)
def test_what_cannot_act_is_refused(arguments, words):
    with pytest.raises(UsageError, match=words):
        splitbrain.run(**arguments)


def test_power_takes_a_node_programs_unsynced_writes():
    assert splitbrain.run("vr", nemesis="power", seed=1, time_limit=5).faults["power"]
    runs = (
        splitbrain.run("vr", bug="no-force", nemesis="power", seed=n, time_limit=5)
        for n in range(9)
    )
    assert any(run.valid is False for run in runs)


def test_a_nemesis_that_runs_commands_acts():
    source = "for _ in range(3): print(os.path.exists('note')); time.sleep(1)"
    assert output(source, time_limit=3, plan=fault("note", start=0.5, duration=1)) == [
        "False",
        "True",
        "False",
    ]


def test_a_power_cut_tests_nothing_of_a_program_that_never_writes():
    idle, writing = (
        splitbrain.run(**script(f"{line}; time.sleep(99)", plan=fault("power"), rate=10))
        for line in ("pass", "os.write(os.open('data/a', os.O_CREAT | os.O_WRONLY), b'x')")
    )
    assert not idle.faults and writing.faults == {"power": 1}
