"""A real Mosquitto on loopback, and a client to talk to it."""

import getpass
import json
import socket
import subprocess
import threading

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from gfmwatch.demo.embedded_broker import free_port
from microgrid.broker import NO_DELAY
from tests.support.environment import program
from tests.support.waiting import wait_for

HOST = "127.0.0.1"
RECOMMENDED = ("set_tcp_nodelay true", "max_queued_messages 100000")  # as in docs/operations.md


class Mosquitto:
    """Use it in `with`. It may be stopped and started again on the same port, and then forgets everything."""

    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = f"user {getpass.getuser()}", *RECOMMENDED, f"listener {self.port} {HOST}"
        self._config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self.process = None

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(self._is_listening, "Mosquitto to listen")
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _is_listening(self):
        assert self.process.poll() is None, f"Mosquitto refused {self._config}"
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Client:
    """Publishes, and keeps what arrives on `filters` in `messages`. Use it in `with`."""

    def __init__(self, port, *filters, tls=None, login=None):
        self.messages = []
        # Sending has a connection without a thread, which is several times faster.
        self._sender, self._receiver = connected(port, tls, login), connected(port, tls, login)
        subscribed = threading.Event()
        self._receiver.on_message = lambda _client, _data, message: self.messages.append(message)
        self._receiver.on_subscribe = lambda *_: subscribed.set()
        self._receiver.loop_start()
        if filters:
            self._receiver.subscribe([(topic, 1) for topic in filters])
            assert subscribed.wait(60)

    def send(self, messages, retain=False):
        """Publish pairs of topic and payload as fast as they go."""
        for topic, payload in messages:
            self._sender.publish(topic, payload, retain=retain)
            while self._sender.want_write():
                assert not self._sender.loop(1), "the broker closed the connection"

    def payloads(self):
        return [json.loads(message.payload) for message in list(self.messages)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sender.disconnect()
        self._receiver.disconnect()
        self._receiver.loop_stop()


def connected(port, tls=None, login=None):
    """A paho client without a thread."""
    client = mqtt.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    if tls:
        client.tls_set_context(tls)
    if login:
        client.username_pw_set(*login)
    client.connect(HOST, port, keepalive=3600)
    client.socket().setsockopt(*NO_DELAY)
    while not client.is_connected():
        assert not client.loop(1), "the broker refused the client"
    return client
