"""The NATS client against a stand-in that speaks the protocol on loopback."""

import asyncio
import base64
import json
import socket

import nats.errors
import pytest

from splitbrain import Failed
from splitbrain.databases.nats.client import NatsClient

SEND = ("send", [["send", "0", "a"]])
POLL, READ = (("poll", [["poll", {"0": None}]]), ("read", [["poll", {"0": None}]]))
SILENCE, NO_RESPONDERS, HANG_UP = object(), object(), object()


class Server:
    def __init__(self, *stored):
        self.stored, self.published, self.connections = list(stored), 0, 0
        self.advertised = []
        # What it answers in place of a publication's acknowledgement, or of a get past `shown`.
        self.to_publish = self.to_get = None
        self.shown, self.delay = 99, 0

    def answer(self, subject, body):
        if not subject.startswith("$JS"):
            self.published += 1
            self.stored.append(body)
            return self.to_publish or {"stream": "log", "seq": len(self.stored)}
        seq = json.loads(body)["seq"]
        if seq > min(self.shown, len(self.stored)):
            return self.to_get or {"error": {"code": 404, "err_code": 10037}}
        data = base64.b64encode(self.stored[seq - 1]).decode()
        return {"message": {"seq": seq, "data": data, "time": "2024-01-01T00:00:00.000001Z"}}

    async def serve(self, reader, writer):
        self.connections += 1
        info = {"server_id": "s", "version": "2.9.10", "headers": True, "max_payload": 9999}
        writer.write(f"INFO {json.dumps(info | {'connect_urls': self.advertised})}\r\n".encode())
        while words := (await reader.readline()).decode().split():
            if words[0] == "PING":
                writer.write(b"PONG\r\n")
            elif words[0] == "PUB":
                reply = self.answer(words[1], (await reader.readexactly(int(words[3]) + 2))[:-2])
                await asyncio.sleep(self.delay)
                if reply is HANG_UP:
                    break
                if reply is NO_RESPONDERS:
                    writer.write(f"HMSG {words[2]} 1 16 16\r\nNATS/1.0 503\r\n\r\n\r\n".encode())
                elif reply is not SILENCE:
                    text = json.dumps(reply)
                    writer.write(f"MSG {words[2]} 1 {len(text)}\r\n{text}\r\n".encode())
        writer.close()


async def outcome(client, request):
    try:
        return await client.invoke(*request)
    except Failed:
        return "fail"
    except nats.errors.Error:
        return "info"


def outcomes(server, *steps):
    """A step is a request, or attributes to give the server."""

    async def main():
        async with await asyncio.start_server(server.serve, "127.0.0.1", 0) as listener:
            client, seen = NatsClient(listener.sockets[0].getsockname(), "token", [], 1.0), []
            for step in steps:
                if isinstance(step, dict):
                    vars(server).update(step)
                else:
                    seen.append(await outcome(client, step))
            await client.close()
            return seen

    return asyncio.run(main())


def polled(*records):
    return [["poll", {"0": list(records)}]]


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (None, [["send", "0", [1, "a"]]]),
        (NO_RESPONDERS, "fail"),
        (SILENCE, "info"),
        ({"error": {"code": 503, "err_code": 10077, "description": "raft: not leader"}}, "info"),
    ],
)
def test_a_send_goes_once_and_fails_only_if_nobody_got_it(reply, expected):
    server = Server()
    assert outcomes(server, {"to_publish": reply}, SEND) == [expected]
    assert server.published == 1


def test_a_dead_server_is_a_failure():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        client = NatsClient(unheard.getsockname(), "token", [], 1.0)
        assert asyncio.run(outcome(client, SEND)) == "fail"


def test_an_advertised_server_is_never_dialled():
    with socket.create_server(("127.0.0.1", 0)) as other:
        server = Server()
        server.advertised = [f"127.0.0.1:{other.getsockname()[1]}"]
        seen = outcomes(server, {"to_publish": HANG_UP}, SEND, {"to_publish": None}, SEND)
        assert seen == ["info", [["send", "0", [2, "a"]]]] and server.connections == 2
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


def test_a_poll_that_fails_halfway_consumes_nothing():
    stream_gone = {"shown": 1, "to_get": {"error": {"code": 404, "err_code": 10059}}}
    seen = outcomes(
        Server(b'"a"', b"\xff"), stream_gone, POLL, {"shown": 9, "to_get": None}, POLL, POLL
    )
    assert seen == ["fail", polled([1, "a"], [2, r"b'\xff'"]), polled()]


def test_a_read_from_a_server_that_is_behind_fails():
    seen = outcomes(Server(b'"a"', b'"b"'), {"shown": 1}, READ, {"shown": 9}, READ, POLL)
    assert seen == ["fail", *[polled([1, "a"], [2, "b"])] * 2]


def test_a_read_may_take_longer_than_one_request_may():
    [[[_, found]]] = outcomes(Server(*[b"1"] * 60), {"delay": 0.02}, READ)
    assert len(found["0"]) == 60
