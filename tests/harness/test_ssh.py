"""The ssh cluster, against real sshd in containers that the tests start."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import paramiko
import pytest
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from support import COMMAND, ROOT, TOYS

from splitbrain import ClusterError, Promise, as_user
from splitbrain.cluster.real import ssh, ssh_config
from splitbrain.cluster.real.blueprint import Wants
from splitbrain.cluster.real.known_hosts import trusted_keys
from splitbrain.cluster.real.login import Login

real = [pytest.mark.docker, pytest.mark.long]
SET_UP = """
useradd -m -p '*' tester && useradd -m -p '*' plain && mkdir -p /run/sshd /etc/ssh/keys
for user in root tester plain; do echo "$1" > /etc/ssh/keys/$user; done
echo 'tester ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/tester
nft add table inet theirs
# As careless machines have it: sudo cannot resolve the host, and logins chatter and hide files.
usermod -s /bin/bash tester
echo 'echo Welcome 1 2 3 4 5; echo mind >&2; umask 027' > ~tester/.bashrc
echo 'Defaults fqdn, umask=027' > /etc/sudoers.d/fussy && echo 127.0.0.1 localhost > /etc/hosts
echo 'hosts: files' > /etc/nsswitch.conf
/usr/sbin/sshd -p 2222 -o AuthorizedKeysFile=/etc/ssh/keys/%u -o UsePAM=no
"""


def new_key(path):
    key = Ed25519PrivateKey.generate()
    path.write_bytes(
        key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.OpenSSH, pem.NoEncryption())
    )
    return f"ssh-ed25519 {paramiko.Ed25519Key.from_private_key_file(path).get_base64()}"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    from splitbrain.cluster.real.docker import DockerFleet

    key = tmp_path_factory.mktemp("keys") / "key"
    # A machine keeps /var/tmp on a disk, and not on an image's layers.
    fleet = DockerFleet(wants=Wants(capabilities=["SYS_ADMIN"], data_paths=["/var/tmp"]))
    public = new_key(key)
    try:
        hosts = list(fleet.open(("a", "b", "c"), ("openssh-server", "sudo")).values())
        for host in hosts:
            host.run("sh", "-ec", SET_UP, "sh", public)
        yield hosts, key
    finally:
        fleet.close()


@pytest.fixture
def hosts(lab, tmp_path, monkeypatch):
    """A home in which ~/.ssh/config calls the hosts a, b and c, and known_hosts has their keys."""
    hosts, key = lab
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    (home := tmp_path / ".ssh").mkdir()
    aliases = "".join(f"Host {host.name}\n HostName {host.address}\n" for host in hosts)
    (home / "config").write_text(
        f"{aliases}Host *\n Port 2222\n User tester\n IdentityFile {key}\n"
    )
    public = hosts[0].run("cat", "/etc/ssh/ssh_host_ed25519_key.pub")
    names = [f"[{host.address}]:2222" for host in hosts]
    names[0] = paramiko.HostKeys.hash_host(names[0])
    lines = [f"{name} {public}" for name in ("@cert-authority *.example", *names)]
    (home / "known_hosts").write_text("".join(lines))
    tables = hosts[0].run("nft", "list", "tables")
    yield hosts
    for host in hosts:
        assert "theirs" in tables and host.run("nft", "list", "tables") == tables
        assert not node_runs_on(host)


def node_runs_on(host):
    return "systems.launch" in host.run("sh", "-c", "cat /proc/[0-9]*/cmdline; true")


def is_real(test):
    for mark in real:
        test = mark(test)
    return test


@is_real
def test_vr_runs_under_faults_and_leaves_nothing_and_stores_no_key(cli, hosts, lab):
    Path("nodes").write_text("\ufeff# the lab\r\na\r\n\r\nroot@b:2222\r\nc\r\n")
    done = cli(
        "run",
        "vr",
        "--on",
        "ssh",
        "--nodes-file",
        "nodes",
        "--nemesis",
        "kill,partition,clock",
        "--time-limit",
        8,
        "--seed",
        1,
        "--json",
    )
    assert done.code == 0 and set(done.records[0]["faults"]) == {"kill", "partition", "clock"}, done
    assert all("splitbrain" not in host.run("ls", "/var/tmp") for host in hosts)
    secret = lab[1].read_text().splitlines()[2].encode()
    assert not any(
        secret in path.read_bytes() for path in Path("store").rglob("*") if path.is_file()
    )


@is_real
def test_the_guides_adapter_serves_docker_and_ssh(cli, hosts):
    system = f"{ROOT}/examples/wrapped.py:ListServer"
    for where in (["--on", "docker"], ["--on", "ssh", "--nodes", "a"]):
        done = cli(
            "run", system, *where, "--time-limit", 4, "--nemesis", "kill", "--seed", 1, "--json"
        )
        assert done.code == 0 and done.records[0]["faults"]["kill"], done


@is_real
def test_hosts_behind_a_jump_host_are_reached_through_the_relay(cli, hosts, tmp_path):
    config = tmp_path / ".ssh" / "config"
    config.write_text("Host b\n ProxyJump a\nHost c\n ProxyJump a,b\n" + config.read_text())
    plan = [{"nemesis": "partition", "start": 1, "duration": 2, "nodes": ["n1"]}]
    Path("plan.json").write_text(
        json.dumps([*plan, plan[0] | {"nemesis": "kill", "nodes": ["n3"]}])
    )
    flags = ["--on", "ssh", "--nodes", "a,b,c", "--plan", "plan.json", "--time-limit", 4]
    [run] = cli("run", "vr", *flags, "--seed", 1, "--json").records
    assert run["valid"] is True, Path(run["dir"], "results.json").read_text()
    assert run["faults"] == {"kill": 1, "partition": 1}


@is_real
def test_a_host_loses_power_in_mounts_of_its_own_or_says_that_it_cannot(cli, hosts, monkeypatch):
    def run(nemesis):
        flags = ["--on", "ssh", "--nodes", "a", "--time-limit", 2, "--seed", 1, "--json"]
        return cli("run", "adapters:Set", *flags, "--nemesis", nemesis)

    mounts = hosts[0].run("cat", "/proc/self/mountinfo")
    assert "lost-write" in run("power").records[0]["anomaly_types"]
    assert hosts[0].run("cat", "/proc/self/mountinfo") == mounts
    assert "splitbrain" not in hosts[0].run("ls", "/var/tmp")
    monkeypatch.setattr("adapters.Set.promise", lambda *_: Promise(faults=("kill", "power")))
    hosts[0].run("mv", "/usr/sbin/mke2fs", "/usr/sbin/mke2fs.away")
    try:
        refused, [killed] = run("power"), run("kill").records
    finally:
        hosts[0].run("mv", "/usr/sbin/mke2fs.away", "/usr/sbin/mke2fs")
    assert refused.code == 255 and "mke2fs" in refused.err
    assert killed["closing"] == "kill" and "closes with a kill" in killed["warnings"][0]


@is_real
def test_another_user_can_read_the_runs_files_whatever_the_logins_umask(hosts):
    fleet = ssh.SshFleet(["a"], Login())
    try:
        [host] = fleet.open(["n1"], ()).values()
        host.write("deep/down/file", "written")
        host.run("sh", "-c", "printf ' made' > made")
        assert host.run(*as_user("nobody"), "cat", "deep/down/file", "made") == "written made"
    finally:
        fleet.close()


@is_real
def test_nodes_that_are_left_running_stop_as_the_message_says(cli, hosts):
    flags = ["--on", "ssh", "--nodes", "a", "--time-limit", 1, "--nemesis", "none"]
    done = cli("run", f"{TOYS}:Single", *flags, "--leave-db-running")
    assert done.code == 0 and node_runs_on(hosts[0])
    hosts[0].run("sh", "-c", re.search("`(kill .*)`", done.err)[1])
    while node_runs_on(hosts[0]):
        time.sleep(0.1)
    hosts[0].run("sh", "-c", "rm -rf /var/tmp/splitbrain-*")


@is_real
def test_what_is_wrong_with_a_host_is_named_with_its_remedy(cli, hosts, tmp_path):
    def complaint(node, *flags):
        done = cli("run", f"{TOYS}:Single", "--on", "ssh", "--nodes", node, *flags)
        assert done.code == 255 and f"n1 ({node})" in done.err and "Traceback" not in done.err
        assert Path("store/latest/history.jsonl").read_text() == ""
        return done.err

    other = new_key(tmp_path / "other")
    assert "--ssh-key" in complaint("a", "--ssh-key", tmp_path / "other")
    assert "NOPASSWD" in complaint("plain@a")
    assert "cannot be reached" in complaint("a:2223")
    for tool, package in (("/usr/bin/python3", "python3"), ("/usr/sbin/nft", "nftables")):
        hosts[0].run("mv", tool, f"{tool}.away")
        try:
            assert f"apt-get install {package}" in complaint("a")
        finally:
            hosts[0].run("mv", f"{tool}.away", tool)
    known = tmp_path / ".ssh" / "known_hosts"
    known.write_text(f"[{hosts[0].address}]:2222 {other}\n")
    assert "changed host key" in complaint("a")
    known.unlink()
    assert "--no-host-key-check" in complaint("a")
    assert "NOPASSWD" in complaint("plain@a", "--no-host-key-check")


@is_real
def test_a_host_reconnects_and_quotes_every_argument(hosts):
    fleet = ssh.SshFleet(["a"], Login())
    try:
        [host] = fleet.open(["n1"], ()).values()
        host.run("true")
        fleet.machines[0].session.transport.sock.close()
        awkward = "$(touch x); 'a' \"b\" * \\"
        assert host.run("printf", "%s", awkward) == awkward
    finally:
        fleet.close()


@is_real
def test_hosts_heal_themselves_when_the_controller_dies(hosts, tmp_path):
    plan = tmp_path / "plan.json"
    plan.write_text(
        json.dumps([{"nemesis": "partition", "start": 0, "duration": 300, "nodes": ["n1"]}])
    )
    impatient = (
        "from splitbrain.cluster.real import ssh; ssh.HEAL_AFTER = 8; import splitbrain.__main__"
    )
    arguments = [
        "run",
        "vr",
        "--on",
        "ssh",
        "--nodes",
        "a,b,c",
        "--plan",
        plan,
        "--store",
        tmp_path,
    ]
    process = subprocess.Popen([COMMAND[0], "-c", impatient, *arguments])
    while not all(" drop" in host.run("nft", "list", "ruleset", "inet") for host in hosts):
        assert process.poll() is None
        time.sleep(0.2)
    process.kill()
    process.wait()
    deadline = time.monotonic() + 90
    while any(map(node_runs_on, hosts)) and time.monotonic() < deadline:
        time.sleep(0.5)
    for host in hosts:
        assert "splitbrain" not in host.run("nft", "list", "tables")
        host.run("sh", "-c", "rm -rf /var/tmp/splitbrain-*")


@is_real
def test_a_node_that_never_comes_up_gives_the_tail_of_its_log(cli):
    done = cli("run", f"{TOYS}:NeverComesUp", "--on", "docker", "--nemesis", "none")
    assert (
        done.code == 255
        and re.search("n[12] did not come up", done.err)
        and "no licence file" in done.err
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--on", "ssh"], "no default hosts"),
        (["--on", "ssh", "--nodes", "3"], "no default hosts"),
        (["--on", "ssh", "--nodes", "me:hunter2@a"], "[user@]host[:port]"),
        (["--on", "ssh", "--nodes-file", "absent"], "cannot be read"),
        ([f"{TOYS}:NeverComesUp"], "runs only `python3 script.py`"),
        ([f"{TOYS}:NeverComesUp", "--on", "docker", "--nemesis", "disk:torn"], "Node's disk"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(cli, arguments, words):
    done = cli("run", *arguments)
    assert done.code == 254 and words in done.err and "hunter2" not in done.err


def test_known_hosts_may_hold_markers_and_damage_and_a_revoked_key_is_not_trusted(tmp_path):
    good, stolen = new_key(tmp_path / "good"), new_key(tmp_path / "stolen")
    (file := tmp_path / "known_hosts").write_text(
        f"@cert-authority *.example {good}\n# c {good}\nd ssh-ed25519 AAA\nd ssh-rsa AAAA\n\n"
        f"a,b  {good} a comment\r\ne {stolen}\n@revoked * {stolen}\n"
    )
    assert [name for name, _ in trusted_keys([str(file), str(tmp_path / "absent")])] == ["a", "b"]


@pytest.fixture(params=["ssh", "paramiko"])
def config(request, tmp_path, monkeypatch):
    """The user's configuration, as read by ssh and on a machine that has none."""
    monkeypatch.setenv("HOME", str(tmp_path))
    if request.param == "paramiko":
        monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / ".ssh").mkdir()
    return tmp_path / ".ssh" / "config"


def test_a_damaged_ssh_config_is_named(config):
    config.write_text("Host\n")
    with pytest.raises(ClusterError, match="config cannot be read"):
        ssh_config.settings_of("a", None, None)


def test_a_jump_host_can_be_set_and_turned_off(config):
    config.write_text("Host a\n ProxyJump none\nHost *\n ProxyJump me@gate:22,inner\n Port 7\n")
    direct, behind = (ssh_config.settings_of(name, None, None) for name in "ab")
    assert (direct.jumps, behind.jumps, behind.port) == ([], ["me@gate:22", "inner"], 7)


@pytest.mark.parametrize("first", ["Include {}", "CanonicalizeHostname yes\nInclude {}"])
def test_what_only_ssh_understands_is_followed_or_named(config, first):
    (more := config.with_name("more")).write_text("Host a\n HostName 127.0.0.9\n User me\n")
    config.write_text(first.format(more) + "\n")
    if shutil.which("ssh"):
        found = ssh_config.settings_of("a", None, None)
        assert (found.hostname, found.user) == ("127.0.0.9", "me")
    else:
        with pytest.raises(ClusterError, match="only ssh can follow"):
            ssh_config.settings_of("a", None, None)


@is_real
def test_requirements_go_into_the_runs_directory(cli, hosts):
    arguments = ("--on", "ssh", "--nodes", "a,b,c", "--nemesis", "none", "--time-limit", 4)
    done = cli("run", f"{ROOT}/examples/raft.py:Raft", *arguments, "--option", "compact_at=5000")
    assert done.code == 0, done
    assert not hosts[0].run("find", "/usr", "/var/tmp", "-name", "pysyncobj")
