"""Addresses and secrets, from the command line and the environment."""

import ipaddress
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from livetrack.errors import InputError


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) < 65536):
            raise InputError(f"{option} {text!r} is not an address; write it like 127.0.0.1:8000")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(address: Address, option: str) -> socket.socket:
    try:
        return socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise InputError(f"cannot listen on {address} ({cause}); choose another address with {option}") from None


def secret(name: str) -> str | None:
    """The value of an environment variable, or the contents of the file that NAME_FILE names."""
    if path := os.environ.get(f"{name}_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8-sig").strip() or None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", "it is not text")
            raise InputError(f"{name}_FILE: cannot read {path} ({cause})") from None
    return os.environ.get(name) or None


@dataclass(frozen=True)
class Broker:
    address: Address
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def at(cls, address: Address) -> "Broker":
        return cls(address, secret("LIVETRACK_MQTT_USERNAME"), secret("LIVETRACK_MQTT_PASSWORD"))

    @classmethod
    def parse(cls, url: str) -> "Broker":
        """No message repeats the URL, which may hold a password."""
        try:
            parts = urlsplit(url)
            port = parts.port or {"mqtt": 1883, "mqtts": 8883}[parts.scheme]
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError(
                "--broker is not a broker's URL; write it like mqtt://127.0.0.1:1883 or mqtts://HOST"
            ) from None
        plain = cls.at(Address(parts.hostname, port))
        return cls(
            plain.address,
            unquote(parts.username) if parts.username else plain.username,
            unquote(parts.password) if parts.password else plain.password,
            _tls_context() if parts.scheme == "mqtts" else None,
        )

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


def _tls_context() -> ssl.SSLContext:
    authority, certificate, key = (os.environ.get(f"LIVETRACK_MQTT_{name}_FILE") for name in ("CA", "CERT", "KEY"))
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as error:
        raise InputError(f"cannot load LIVETRACK_MQTT_CA_FILE, _CERT_FILE or _KEY_FILE ({error})") from None
    return context
