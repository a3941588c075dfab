"""OpenAI's and Anthropic's own clients, through a limit of tokens, to a model of ours."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anthropic
import openai
import pytest
from conftest import wait_until

KEY = "key-of-the-customer"
WORDS = ["one ", "two ", "three"]
MESSAGES = [{"role": "user", "content": "Count to three."}]
CHAT_USAGE = {"prompt_tokens": 70, "completion_tokens": 30, "total_tokens": 100}
USAGE = {"input_tokens": 70, "output_tokens": 30}


def chat_events(request):
    for word in WORDS:
        yield {"object": "chat.completion.chunk", "choices": [{"index": 0, "delta": {"content": word}}]}
    if request.get("stream_options", {}).get("include_usage"):
        yield {"object": "chat.completion.chunk", "choices": [], "usage": CHAT_USAGE}


def response_events(_):
    for word in WORDS:
        yield {"type": "response.output_text.delta", "delta": word}
    yield {"type": "response.completed", "response": {"output": [], "usage": USAGE}}


def message_events(_):
    start = {"role": "assistant", "content": [], "usage": {**USAGE, "output_tokens": 1}}
    yield {"type": "message_start", "message": start}
    yield {"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": ""}}
    for word in WORDS:
        yield {"type": "content_block_delta", "index": 0, "delta": {"type": "text_delta", "text": word}}
    yield {"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": {"output_tokens": 30}}
    yield {"type": "message_stop"}


STREAMS = {"/v1/chat/completions": chat_events, "/v1/responses": response_events, "/v1/messages": message_events}
REPLIES = {
    "/v1/chat/completions": {"choices": [], "usage": CHAT_USAGE},
    "/v1/responses": {"output": [], "usage": USAGE},
    "/v1/embeddings": {"data": [{"embedding": [0.5]}], "usage": {"prompt_tokens": 100, "total_tokens": 100}},
    "/v1/messages": {"content": [], "usage": USAGE},
}


class Model(BaseHTTPRequestHandler):
    """Every call uses 100 tokens. A stream waits after its first word until the test lets it go on."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        is_acceptable = "stream_options" not in request or self.path == "/v1/chat/completions"
        has_leaked = KEY in str(self.headers)

        self.send_response(200 if is_acceptable and not has_leaked else 400)
        self.send_header("Content-Type", "text/event-stream" if request.get("stream") else "application/json")
        self.end_headers()
        if not request.get("stream"):
            self.wfile.write(json.dumps(REPLIES[self.path]).encode())
            return

        for event in STREAMS[self.path](request):
            name = f"event: {event['type']}\n" if "type" in event else ""
            self.wfile.write(f"{name}data: {json.dumps(event)}\n\n".encode())
            if WORDS[0] in json.dumps(event) and not self.server.go_on.wait(30):
                return


@pytest.fixture
def model(keygate):
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == [], (
        "run this through scripts/test-clients"
    )

    with ThreadingHTTPServer(("127.0.0.1", 0), Model) as server:
        server.go_on = threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()

        keygate.create(
            "/apis/model",
            name="Model",
            path="model",
            serviceUrl=f"http://127.0.0.1:{server.server_port}",
            acceptBearerKey=True,
            subscriptionKeyParameterNames={"header": "X-Api-Key"},
        )
        keygate.create("/subscriptions/s", scope="/apis/model", state="active", primaryKey=KEY)
        limit = '<llm-token-limit counter-key="@(context.Subscription.Id)" tokens-per-minute="100" />'
        keygate.set_policy("/apis/model", f"<policies><inbound><base />{limit}</inbound></policies>")

        yield server
        server.go_on.set()
        server.shutdown()


@pytest.fixture
def gpt(keygate, model):
    return openai.OpenAI(base_url=f"{keygate.gateway}/model/v1", api_key=KEY, max_retries=0, timeout=20)


@pytest.fixture
def claude(keygate, model):
    return anthropic.Anthropic(base_url=f"{keygate.gateway}/model", api_key=KEY, max_retries=0, timeout=20)


def reported_tokens(keygate):
    path = "/reports/bySubscription?$filter=timestamp ge datetime'2020-01-01T00:00:00'"
    wait_until(lambda: keygate.manage("GET", path)["count"] == 1)
    return keygate.manage("GET", path)["value"][0]["totalTokens"]


def read_all(stream, model):
    """The model goes on only once its first word has arrived, so a gateway that held that back would time out."""
    events = []
    for event in stream:
        events.append(event)
        if WORDS[0] in event.model_dump_json(warnings=False):
            model.go_on.set()
    return events


@pytest.mark.parametrize(
    "call",
    [
        lambda gpt: gpt.chat.completions.create(model="m", messages=MESSAGES),
        lambda gpt: gpt.responses.create(model="m", input="Count to three."),
        lambda gpt: gpt.embeddings.create(model="m", input="Count to three."),
    ],
    ids=["chat", "responses", "embeddings"],
)
def test_a_plain_reply_of_openai_spends_the_limit(keygate, gpt, call):
    call(gpt)

    with pytest.raises(openai.RateLimitError):
        call(gpt)
    assert reported_tokens(keygate) == 100


def test_a_plain_reply_of_anthropic_spends_the_limit(keygate, claude):
    claude.messages.create(model="m", max_tokens=99, messages=MESSAGES)

    with pytest.raises(anthropic.RateLimitError):
        claude.messages.create(model="m", max_tokens=99, messages=MESSAGES)
    assert reported_tokens(keygate) == 100


def test_a_chat_stream_is_counted_without_a_chunk_that_the_client_did_not_ask_for(keygate, gpt, model):
    chunks = read_all(gpt.chat.completions.create(model="m", messages=MESSAGES, stream=True), model)

    assert [chunk.choices[0].delta.content for chunk in chunks] == WORDS
    assert reported_tokens(keygate) == 100


def test_a_client_that_asks_for_the_usage_gets_it(gpt, model):
    options = {"include_usage": True}

    stream = gpt.chat.completions.create(model="m", messages=MESSAGES, stream=True, stream_options=options)

    assert read_all(stream, model)[-1].usage.total_tokens == 100


def test_a_stream_of_responses_is_counted(keygate, gpt, model):
    read_all(gpt.responses.create(model="m", input="Count to three.", stream=True), model)

    assert reported_tokens(keygate) == 100


def test_a_stream_of_messages_is_counted(keygate, claude, model):
    read_all(claude.messages.create(model="m", max_tokens=99, messages=MESSAGES, stream=True), model)

    assert reported_tokens(keygate) == 100


def test_a_client_that_hangs_up_pays_for_what_the_model_has_told(keygate, claude):
    with claude.messages.stream(model="m", max_tokens=99, messages=MESSAGES) as stream:
        assert next(iter(stream.text_stream)) == WORDS[0]

    assert reported_tokens(keygate) == 71
