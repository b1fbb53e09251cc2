"""A real SMTP server and a real HTTP server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from tests.support.connect import free_port

SECRET = "dummy-secret"


@contextmanager
def mail_server():
    box = SimpleNamespace(received=[], failing=False)

    async def handle_data(server, session, envelope):
        if box.failing:
            return "451 Try again later"
        box.received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    handler = SimpleNamespace(handle_DATA=handle_data)
    server = Controller(handler, hostname="127.0.0.1", port=free_port())
    box.url = f"mailto://127.0.0.1:{server.port}?from=pq@example.com&to=crew@example.com"
    server.start()
    try:
        yield box
    finally:
        server.stop()


@contextmanager
def webhook():
    box = SimpleNamespace(received=[], failing=False)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            box.received += [] if box.failing else [body]
            self.send_response(500 if box.failing else 200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        box.url = f"json://crew:{SECRET}@127.0.0.1:{server.server_port}/hook/{SECRET}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield box
        finally:
            server.shutdown()
