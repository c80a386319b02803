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


class Mosquitto:
    """Use it in `with`. It may be stopped and started again on the same port, and then forgets everything."""

    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} {HOST}"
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
        self._paho = paho = mqtt.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        subscribed = threading.Event()
        paho.on_message = lambda _client, _data, message: self.messages.append(message)
        paho.on_subscribe = lambda *_: subscribed.set()
        if tls:
            paho.tls_set_context(tls)
        if login:
            paho.username_pw_set(*login)
        paho.connect(HOST, port)
        paho.socket().setsockopt(*NO_DELAY)
        paho.loop_start()
        wait_for(paho.is_connected, "the client to connect")
        if filters:
            paho.subscribe([(topic, 1) for topic in filters])
            wait_for(subscribed.is_set, "the subscription")

    def send(self, messages, retain=False):
        """Publish pairs of topic and payload as fast as they go, and wait until they have left."""
        sent = None
        for topic, payload in messages:
            sent = self._paho.publish(topic, payload, retain=retain)
        if sent:
            sent.wait_for_publish(60)

    def payloads(self):
        return [json.loads(message.payload) for message in list(self.messages)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._paho.disconnect()
        self._paho.loop_stop()
