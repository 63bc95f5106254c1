"""What is read from a Compose file and from an adapter, before any container starts."""

import pytest
from adapters import Set

from splitbrain import UsageError
from splitbrain.harness.compose import ComposeFile
from splitbrain.harness.request import Request, draw


@pytest.fixture
def read(tmp_path):
    def read(text, nodes=None, encoding="utf-8"):
        (tmp_path / "compose.yaml").write_text(text, encoding)
        file, warnings = ComposeFile(tmp_path / "compose.yaml"), []
        return file.blueprints(nodes or file.default_services(), warnings.append), warnings

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_stay_as_they_were_written(read, tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("OUTER", "shell")
    (tmp_path / ".env").write_text("TAG=1.10\r\nOUTER=file\nEMPTY=\n")
    (tmp_path / "own.env").write_text("# note\nA='from file'\nB=1\n")
    found, warnings = read(
        """
        services:
          db:
            image: db:${TAG}
            command: serve --name "a b" $$HOME ${EMPTY:-${UNSET-deep}} ${EMPTY-kept}x ${TAG:+set}
            ports: [22:22, "127.0.0.1:80:8080/tcp", "53:53/udp", {target: 9}]
            env_file: own.env
            environment: {B: no, C: 010, OUTER: , UNSET: }
            user: 1000
            privileged: false
            networks: {default: {aliases: [store]}}
          tools: {image: tools, profiles: [debug]}
        """,
        encoding=encoding,
    )
    [(name, db)] = found.items()
    assert (name, db.image, db.user, db.aliases) == ("db", "db:1.10", "1000", ["store"])
    assert db.command == ["serve", "--name", "a b", "$HOME", "deep", "x", "set"]
    assert db.ports == [22, 8080, 9] and "`ports` of db" in warnings[0]
    assert db.environment == {"A": "from file", "B": "no", "C": "010", "OUTER": "shell"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("volumes: ['./data:/data']", "writable bind mount"),
        ("volumes: ['/:/host:rw,z']", "writable bind mount"),
        ("volumes: [{type: bind, source: ., target: /x}]", "writable bind mount"),
        ("volumes: ['theirs:/data']", "outside the run"),
        ("volumes: ['disguised:/data']", "outside the run"),
        ("volumes: ['shared:/data']", "share the volume"),
        ("privileged: true", "`privileged` is refused"),
        ("network_mode: host", "`network_mode` is refused"),
        ("pid: host", "`pid` is refused"),
        ("ipc: host", "`ipc` is refused"),
        ("sysctls: {a: 1}", "`sysctls` cannot be honoured"),
        ("build: {ssh: [default]}", "`build.ssh` cannot"),
        ("networks: {default: {ipv4_address: 127.0.0.2}}", "ipv4_address"),
        ("depends_on: [absent]", "depends on absent"),
        ("depends_on: [a]", "wait for each other"),
        ("command: '${NOT_SET:?name it}'", "NOT_SET is not set: name it"),
        ("environment: 3", "service b is malformed"),
        ("command: !!python/object/apply:os.getpid []", "constructor"),
    ],
)
def test_what_cannot_be_honoured_or_could_reach_the_machine_is_named(read, settings, words):
    with pytest.raises(UsageError, match=words):
        read(f"""
        services:
          a: {{image: a, volumes: ['shared:/data'], depends_on: [b]}}
          b:
            image: b
            {settings}
        volumes:
          shared:
          theirs: {{external: true}}
          disguised: {{driver_opts: {{type: none, o: bind, device: /home}}}}
        """)


class Misspelt(Set):
    imag = "mine"
    log_file = "server.log"
    ports = (1, 2)


class Pictured(Set):
    image = {"leader": "one", "follower": "another"}


def test_an_attribute_that_looks_like_one_of_ours_gets_a_warning():
    warnings = draw(Request(system=f"{__name__}:Misspelt", on="docker")).warnings
    assert [each.split("`")[1] for each in warnings] == ["image", "log_files"]


def test_images_by_name_name_the_nodes():
    assert draw(Request(system=f"{__name__}:Pictured", on="docker")).nodes == ("leader", "follower")
    with pytest.raises(UsageError, match="no image for the node n1"):
        draw(Request(system=f"{__name__}:Pictured", on="docker", nodes=2))


def test_a_refusal_names_the_kinds_that_cannot_act():
    asked = Request(system="adapters:Set", on="docker", nemesis="disk")
    assert [each.split()[0] for each in draw(asked).warnings] == ["disk:torn", "disk:slow"]
    with pytest.raises(UsageError, match=r"^disk:slow cannot act"):
        draw(Request(system="adapters:Set", on="docker", nemesis="disk:slow"))
