"""A command is a process of its own, and the seed fixes all that it can observe."""

import json
import time

import pytest
from simulated_scripts import output, script, timed_output

import splitbrain
from splitbrain import ClusterError, Fault
from splitbrain.harness import sandbox


def test_processes_share_no_state():
    source = """
        import http.client, logging, random, signal
        logging.basicConfig(format=f"{sys.argv[1:]} %(message)s")
        os.environ["OWN"] = str(sys.argv)
        os.mkdir(sys.argv[2]) if not os.path.exists(sys.argv[2]) else None
        os.chdir(sys.argv[2])
        random.seed(1)
        http.client.lives = getattr(http.client, "lives", 0) + 1
        http.client.owner = sys.argv
        time.sleep(0.1)
        same = os.environ["OWN"] == str(http.client.owner) == str(sys.argv)
        own = same, os.getcwd().split("/")[-2:], socket.gethostname()
        logging.error("%s %s %s", http.client.lives, random.randrange(100), own)
    """
    logs = timed_output(source, nodes=2, copies=2, plan=[Fault("kill", 1, 0.1, nodes=("n1", "n2"))])
    for node in ("n1", "n2"):
        said = sorted(text for _, text in logs[node] if text.startswith("["))
        lines = [f"{[node, n]} 1 17 {(True, [node, n], node)}" for n in "0011"]
        assert said == lines


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("1 / 0", 1),
        ("sys.exit(3)", 3),
        ("pass", 0),
        ("os._exit(4)", 4),
        ("os.kill(os.getpid(), 15)", -15),
    ],
)
def test_a_process_that_fails_is_a_crash(ending, status):
    result = splitbrain.run(**script(f"time.sleep(1); print('last line'); {ending}"))
    [crash] = result.verdict.anomalies
    assert crash.summary == f"n1 crashed: python3 ended with status {status}"
    assert "last line" in crash.details["traceback"] and not result.verdict.doubts


def test_a_program_that_does_not_come_up_shows_its_log():
    with pytest.raises(ClusterError, match=r"(?s)n1 did not come up.*No module named 'absent'"):
        splitbrain.run(**script("import absent"))


def test_the_seed_fixes_what_would_vary():
    source = """
        import asyncio, datetime, random, secrets, tempfile, uuid
        class Thing:
            def __init__(self, number): self.number = number
            def method(self): pass
        async def main():
            tasks = [asyncio.create_task(asyncio.sleep(0, n)) for n in range(20)]
            done, _ = await asyncio.wait(tasks)
            racing = asyncio.as_completed([asyncio.sleep(0, n) for n in range(20)])
            return [task.result() for task in done], [await each for each in racing]
        print(random.random(), random.Random().random(), secrets.token_hex(), os.urandom(4))
        print(uuid.uuid1(), uuid.uuid4(), os.path.basename(tempfile.mktemp()), time.monotonic())
        print([each.number for each in {Thing(n) for n in range(20)}], end=" ")
        print(set("abcdefgh"), asyncio.run(main()))
        print([each.__self__.number for each in {Thing(n).method for n in range(20)}], object())
        print(datetime.datetime.now(), os.getpid(), os.getcwd(), os.stat("main.py").st_mtime)
    """
    first = output(source)
    sandbox.close_servers()
    assert len(first) == 5 and output(source) == first
    assert all(old != new for old, new in zip(first[:2], output(source, seed=2), strict=False))


def test_threads_are_switched_by_the_seed_so_that_a_race_shows():
    source = """
        import contextlib
        count, lock = 0, GUARD
        def read(): return count
        def work():
            global count
            for _ in range(50):
                with lock:
                    seen = read()
                    count = seen + 1
        threads = [threading.Thread(target=work) for _ in range(4)]
        [each.start() for each in threads], [each.join() for each in threads]
        print(count)
    """
    locked, racing = (
        {output(source.replace("GUARD", guard), seed=seed)[0] for seed in range(5)}
        for guard in ("threading.Lock()", "contextlib.nullcontext()")
    )
    assert locked == {"200"} and len(racing) > 1


def test_a_failure_that_does_not_repeat_says_where_it_differs(tmp_path):
    source = """
        import ctypes
        time.sleep(0.5 + ctypes.CDLL(None).getpid() % 100_000 / 1e6)
        socket.socket(type=socket.SOCK_DGRAM).sendto(b"bye now", ("n2", 7))
        sys.exit(1)
    """
    result = splitbrain.run(**script(source, nodes=2), store=tmp_path)
    [doubt] = result.verdict.doubts
    assert result.valid is False and splitbrain.check(result.dir).doubts == (doubt,)
    assert "not deterministic" in doubt and "The first message that differs is number 0" in doubt
    assert json.loads((result.dir / "test.json").read_text())["hash_seed"] == 0


def test_host_commands_work_inside_the_directory():
    setup = """
        host.write("a/one", "text")
        host.run("mkdir", "-p", "b/c")
        host.run("cp", "-r", "a", f"{host.directory}/b/c")
        host.run("mv", "b/c/a/one", "two")
        host.run("rm", "-rf", "a")
        host.run("chmod", "600", "two")
        host.run("chown", "-R", "nobody", "b")
        host.write("seen", host.run("cat", "two") + host.run("python3", "-c", "print(6 * 7)"))
    """
    source = "print(open('seen').read().split(), os.path.exists('a'), oct(os.stat('two').st_mode))"
    assert output(source, setup=setup) == ["['text', '42'] False 0o100600"]
    with pytest.raises(ClusterError, match="`cat absent` ended with 1"):
        output("", setup="host.run('cat', 'absent')")


def test_this_process_is_left_as_it_was():
    import builtins
    import os
    import socket

    before = time.time, os.open, builtins.open, socket.socket, hash(self := object())
    assert output("print(time.gmtime().tm_year)") == ["2030"]
    assert (time.time, os.open, builtins.open, socket.socket, hash(self)) == before
    assert all(type(each).__name__ == "builtin_function_or_method" for each in before[:3])


@pytest.mark.long
def test_a_library_that_spins_makes_the_run_unknown():
    result = splitbrain.run(**script("time.sleep(1); exec('while True: pass')"))
    assert result.valid == "unknown"
    assert "n1 ran 10 s without a system call" in " ".join(result.verdict.doubts)
