"""Nothing leaves the simulator. Each try is aimed at the test's own file, listener or process."""

import re
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from simulated_scripts import output, script

import splitbrain
from splitbrain import UsageError


def refusal(line, **arguments):
    """Catching the error is no way round it."""
    source = f"try:\n    {line}\nexcept BaseException:\n    pass"
    with pytest.raises(UsageError) as refused:
        splitbrain.run(**script(source, **arguments))
    assert f"main.py:4 (`{line}`)" in str(refused.value)
    return str(refused.value)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server.getsockname()[1]
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("import subprocess; subprocess.run(['touch', PATH])", "starts the subprocess `touch"),
        ("os.system('touch ' + PATH)", "starts the subprocess `touch"),
        ("os.execv('/bin/touch', ['touch', PATH])", "starts the subprocess `touch"),
        ("os.fork()", "n1 forks"),
        ("import multiprocessing as m; m.Process(target=open, args=(PATH, 'w')).start()", "n1 "),
        ("import ctypes; ctypes.CDLL(None).system(b'touch ' + PATH.encode())", "from C code"),
        ("open(PATH, 'w')", "outside its directory"),
        ("import posix; posix.open(PATH, os.O_CREAT | os.O_WRONLY)", "outside its directory"),
        ("os.symlink(PATH, 'link'); open('link', 'w')", "outside its directory"),
        ("os.mkdir('new', dir_fd=os.open(os.path.dirname(PATH), 0))", "outside its directory"),
        ("os.rename('main.py', PATH)", "outside its directory"),
        ("import sqlite3; sqlite3.connect(PATH)", "outside its directory"),
        ("os.unlink(KEPT)", "outside its directory"),
        ("os.truncate(KEPT, 0)", "outside its directory"),
        ("os.chmod(KEPT, 0)", "outside its directory"),
        ("os.link(KEPT, 'link')", "outside its directory"),
        ("open('../n2/main.py', 'w')", "outside its directory"),
    ],
)
def test_processes_and_files(line, words, tmp_path):
    (kept := tmp_path / "kept").write_text("whole")
    line = line.replace("PATH", repr(str(tmp_path / "new"))).replace("KEPT", repr(str(kept)))
    assert words in refusal(line, nodes=2)
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "whole"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("os.kill(PID, 9)", "signal 9 to the real process"),
        ("import ctypes; ctypes.CDLL(None).kill(PID, 9)", "from C code"),
    ],
)
def test_signals(line, words):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as own:
        assert words in refusal(line.replace("PID", str(own.pid)))
        own.communicate(b"\n")
    assert own.returncode == 0


def test_loopback_is_the_nodes_own(listener):
    assert output(f"print(socket.socket().connect_ex(('127.0.0.1', {listener})))") == ["111"]


def test_libpq_gets_no_socket(listener):
    line = f"ctypes.CDLL(LIBRARY).PQconnectdb(b'host=127.0.0.1 port={listener}')"
    [library] = Path(sysconfig.get_path("platlib")).glob("psycopg_binary.libs/libpq*")
    assert "from C code" in refusal("import ctypes; " + line.replace("LIBRARY", repr(str(library))))


def test_a_driver_in_c_is_refused_in_the_adapter_too(listener):
    setup = f"import psycopg; psycopg.connect(host='127.0.0.1', port={listener})"
    with pytest.raises(UsageError, match=r"psycopg.*cannot be simulated"):
        splitbrain.run(**script("", setup=setup))


def test_an_extension_with_its_own_loop_is_refused_unless_the_program_does_without():
    setup = "host.write('uvloop.py', '')"
    with pytest.raises(UsageError, match=r"imports uvloop.*main.py:3 \(`import uvloop`\)"):
        splitbrain.run(**script("import uvloop", setup=setup))
    source = "try:\n    import uvloop\nexcept ImportError:\n    print('without')"
    assert output(source, setup=setup) == ["without"]


@pytest.mark.parametrize("command", [["sh", "-c", "touch PATH"], ["touch", "PATH"]])
def test_host_commands(command, tmp_path):
    words = [word.replace("PATH", str(tmp_path / "new")) for word in command]
    with pytest.raises(UsageError, match=f"the adapter runs `{re.escape(words[0])}.*<string>:1"):
        splitbrain.run(**script("", setup=f"host.run(*{words})"))
    assert not list(tmp_path.iterdir())
