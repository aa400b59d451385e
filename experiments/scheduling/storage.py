"""Arrays as the bytes of a versioned `.npz` file."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError

FORMAT_VERSION = 1


def pack(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def unpack(content: bytes, what: str) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(content)) as file:
            arrays = dict(file)
        version = int(arrays.pop("version"))
    except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the {what} is damaged ({error}). Delete it and run again.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"the {what} has format version {version}, and this genprof reads {FORMAT_VERSION}. Upgrade.")
    return arrays


def pack_values(values: Floats) -> bytes:
    return pack({"values": values})


def unpack_values(content: bytes) -> Floats:
    return unpack(content, "array")["values"]
