"""gRPC through the gateway, between grpcio's own client and server. The messages are plain bytes."""

import threading
from concurrent.futures import ThreadPoolExecutor
from queue import Queue

import grpc
import pytest

KEY = "key-for-grpc"
WITH_KEY = [("ocp-apim-subscription-key", KEY)]


class Echo:
    def __init__(self):
        self.call_ended = threading.Event()
        self.deadlines = Queue()
        self.calls = Queue()
        handlers = {
            "Unary": grpc.unary_unary_rpc_method_handler(self.unary),
            "Fail": grpc.unary_unary_rpc_method_handler(self.fail),
            "Hang": grpc.unary_unary_rpc_method_handler(self.hang),
            "Split": grpc.unary_stream_rpc_method_handler(lambda request, _: iter(request.split())),
            "Join": grpc.stream_unary_rpc_method_handler(lambda requests, _: b"".join(requests)),
            "Chat": grpc.stream_stream_rpc_method_handler(lambda requests, _: (one.upper() for one in requests)),
        }
        self.server = grpc.server(ThreadPoolExecutor(16), [grpc.method_handlers_generic_handler("Echo", handlers)])
        self.url = f"http://127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.server.start()

    def unary(self, request, context):
        self.calls.put(request)
        context.set_trailing_metadata([("seen-by", dict(context.invocation_metadata())["x-subscription-id"])])
        return request

    def fail(self, _, context):
        context.abort(grpc.StatusCode.FAILED_PRECONDITION, "not yet")

    def hang(self, _, context):
        context.add_callback(self.call_ended.set)
        self.deadlines.put(context.time_remaining())
        self.call_ended.wait(60)
        return b""


@pytest.fixture
def backend():
    echo = Echo()
    yield echo
    echo.call_ended.set()
    echo.server.stop(None)


@pytest.fixture
def channel(keygate, backend):
    keygate.create("/apis/echo", name="Echo", path="Echo", serviceUrl=f"{backend.url}/Echo", backendProtocol="http2")
    keygate.create("/subscriptions/s", scope="/apis/echo", state="active", primaryKey=KEY)
    with grpc.insecure_channel(keygate.gateway.removeprefix("http://")) as channel:
        yield channel


def failure_of(call):
    with pytest.raises(grpc.RpcError) as failure:
        call()
    return failure.value


def unary(channel, method="/Echo/Unary", request=b"", metadata=WITH_KEY, timeout=30):
    return channel.unary_unary(method)(request, metadata=metadata, timeout=timeout)


def test_a_unary_call_brings_its_trailers(channel):
    request = b"x" * 3_000_000

    response, call = channel.unary_unary("/Echo/Unary").with_call(request, metadata=WITH_KEY, timeout=30)

    assert response == request
    assert dict(call.trailing_metadata())["seen-by"] == "s"


def test_the_server_streams(channel):
    assert list(channel.unary_stream("/Echo/Split")(b"a b c", metadata=WITH_KEY, timeout=30)) == [b"a", b"b", b"c"]


def test_the_client_streams(channel):
    assert channel.stream_unary("/Echo/Join")(iter([b"a", b"b"]), metadata=WITH_KEY, timeout=30) == b"ab"


def test_both_stream_in_turns(channel):
    outgoing = Queue()
    responses = channel.stream_stream("/Echo/Chat")(iter(outgoing.get, None), metadata=WITH_KEY, timeout=30)

    for word in [b"one", b"two"]:
        outgoing.put(word)
        assert next(responses) == word.upper()

    outgoing.put(None)
    assert list(responses) == []


def test_the_backends_own_status_passes(channel):
    failure = failure_of(lambda: unary(channel, "/Echo/Fail"))

    assert failure.code() == grpc.StatusCode.FAILED_PRECONDITION
    assert failure.details() == "not yet"


def test_a_deadline_reaches_the_backend(channel, backend):
    failure = failure_of(lambda: unary(channel, "/Echo/Hang", timeout=2))

    assert failure.code() == grpc.StatusCode.DEADLINE_EXCEEDED
    assert backend.deadlines.get(timeout=30) < 3


def test_a_cancellation_reaches_the_backend(channel, backend):
    call = channel.unary_unary("/Echo/Hang").future(b"", metadata=WITH_KEY)
    backend.deadlines.get(timeout=30)

    call.cancel()

    assert backend.call_ended.wait(30)


def test_a_missing_key_is_unauthenticated(channel):
    failure = failure_of(lambda: unary(channel, metadata=[]))

    assert failure.code() == grpc.StatusCode.UNAUTHENTICATED
    assert "missing subscription key" in failure.details()


def test_an_unknown_service_is_unimplemented(channel):
    assert failure_of(lambda: unary(channel, "/Other/Unary")).code() == grpc.StatusCode.UNIMPLEMENTED


@pytest.mark.parametrize("limit", ["rate-limit", "quota"])
def test_a_spent_limit_is_resource_exhausted(keygate, channel, limit):
    statement = f'<{limit}-by-key calls="1" renewal-period="300" counter-key="all" />'
    keygate.set_policy("/apis/echo", f"<policies><inbound>{statement}</inbound></policies>")
    unary(channel)

    assert failure_of(lambda: unary(channel)).code() == grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_dead_backend_is_unavailable(channel, backend):
    backend.server.stop(None).wait()

    assert failure_of(lambda: unary(channel)).code() == grpc.StatusCode.UNAVAILABLE


def test_a_revoked_key_ends_its_stream(keygate, channel):
    outgoing = Queue()
    responses = channel.stream_stream("/Echo/Chat")(iter(outgoing.get, None), metadata=WITH_KEY, timeout=30)
    outgoing.put(b"one")
    next(responses)

    keygate.manage("PATCH", "/subscriptions/s", {"state": "suspended"})

    assert failure_of(lambda: next(responses)).code() == grpc.StatusCode.UNAUTHENTICATED
    outgoing.put(None)


def test_stopping_a_member_under_load_loses_no_call_that_it_had_not_received(keygate, channel):
    members = [Echo() for _ in range(3)]
    for number, member in enumerate(members):
        keygate.create(f"/backends/m{number}", url=f"{member.url}/Echo")
    keygate.create("/backends/pool", pool={"services": [{"id": f"m{number}"} for number in range(3)]})
    keygate.manage("PATCH", "/apis/echo", {"backendId": "pool"})

    def code_of(number):
        if number == 200:
            members[0].server.stop(30)
        try:
            unary(channel, request=b"%d" % number)
        except grpc.RpcError as failure:
            return failure.code()
        return grpc.StatusCode.OK

    with ThreadPoolExecutor(8) as callers:
        codes = set(callers.map(code_of, range(600)))

    # grpcio itself cancels a call that it has accepted and not yet handed to a thread.
    assert codes - {grpc.StatusCode.CANCELLED} == {grpc.StatusCode.OK}
    handled = [request for member in members for request in member.calls.queue]
    assert len(handled) == len(set(handled))
