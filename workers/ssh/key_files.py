"""Reading keys and certificates, in the forms that OpenSSH reads."""

import base64
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

CERTIFICATE_SUFFIX = "-cert-v01@openssh.com"
# Gives the signature of some data under a named algorithm, as SSH sends it.
Signer = Callable[[bytes, str], bytes]
KEY_FAULTS = (ValueError, TypeError, UnsupportedAlgorithm)

_OPENSSH_MAGIC = b"openssh-key-v1\0"


def key_type(blob: bytes) -> str:
    return str(paramiko.Message(blob).get_binary().decode(errors="replace"))


def key_line(blob: bytes) -> bytes:
    return key_type(blob).encode() + b" " + base64.b64encode(blob)


def public_blob(public_key: Any) -> bytes:
    line = public_key.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return base64.b64decode(line.split()[1])


def certified_key(certificate: bytes) -> bytes | None:
    with suppress(*KEY_FAULTS):
        parsed = serialization.load_ssh_public_identity(key_line(certificate))
        if isinstance(parsed, serialization.SSHCertificate):
            return public_blob(parsed.public_key())
    return None


def read_public(path: str) -> bytes | None:
    """The key or certificate in a .pub file, or the public half that even a locked OpenSSH key shows."""
    with suppress(OSError, ValueError, IndexError):
        text = Path(path).read_text().strip()
        if not text.startswith("-----"):
            return base64.b64decode(text.split()[1], validate=True)
        content = base64.b64decode("".join(text.splitlines()[1:-1]))
        if content.startswith(_OPENSSH_MAGIC):
            fields = paramiko.Message(content.removeprefix(_OPENSSH_MAGIC))
            for _ in ("cipher", "derivation", "its options"):
                fields.get_binary()
            fields.get_int()
            return bytes(fields.get_binary())
    return None


def read_private(path: str) -> tuple[bytes, Signer]:
    """The public half and the signer of a key in OpenSSH, PEM or PKCS#8 form. Raises OSError or one of KEY_FAULTS."""
    content = Path(path).read_bytes()
    is_openssh = b"BEGIN OPENSSH PRIVATE KEY" in content
    key = (serialization.load_ssh_private_key if is_openssh else serialization.load_pem_private_key)(content, None)
    return public_blob(key.public_key()), _signer(key)


def _signer(key: object) -> Signer:
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return lambda data, algorithm: paramiko.Message().add_string(algorithm).add_string(key.sign(data)).asbytes()
    if isinstance(key, rsa.RSAPrivateKey):
        wrapped = paramiko.RSAKey(key=key)
    elif isinstance(key, ec.EllipticCurvePrivateKey):
        wrapped = paramiko.ECDSAKey(vals=(key, key.public_key()))
    else:
        raise ValueError("SSH has no use for this kind of key")
    return lambda data, algorithm: wrapped.sign_ssh_data(data, algorithm).asbytes()
