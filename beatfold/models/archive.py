"""The `.npz` archive of a model file: `header.npy` (UTF-8 JSON as bytes), and one `.npy` for each array.

Nothing in it is ever unpickled or run, so a file from a stranger is safe to open.
"""

import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import ModelError

FORMAT = "beatfold-model"
FORMAT_VERSION = 1
HEADER = "header"

# For the file, and again for what it unpacks to. A forest on 10,000 recordings takes about 5 MB.
MAX_MODEL_BYTES = 32 * 2**20
MAX_HEADER_BYTES = 2**20
MAX_ARRAYS = 256

# What zipfile, zlib, NumPy's header parser and json raise on bytes that are not what they claim to be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def pack(fields: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    header = {"format": FORMAT, "version": FORMAT_VERSION, **fields}
    members = {HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    _check_size("the model", sum(array.nbytes for array in members.values()))

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def unpack(name: str, content: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header's fields and the arrays. `name` is for the message of a `ModelError`."""
    _check_size(name, len(content))
    if not content.startswith(b"PK\x03\x04"):
        raise ModelError(f"{name} is not a Beatfold model; expected an .npz file from train or calibrate")

    try:
        arrays = _read_arrays(name, content)
        fields = json.loads(arrays.pop(HEADER).tobytes())
    except _DAMAGE as error:
        raise ModelError(f"{name} is damaged: {str(error).partition(chr(10))[0] or 'it is cut'}") from None

    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ModelError(f"{name} has another program's header, so it is not a Beatfold model")
    if fields.get("version") != FORMAT_VERSION:
        raise ModelError(
            f"{name} has format version {fields.get('version')!r:.20}; this release reads {FORMAT_VERSION}"
        )
    return fields, arrays


def _read_arrays(name: str, content: bytes) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if f"{HEADER}.npy" not in archive.namelist():
            raise ModelError(f"{name} is an archive with no model header, so not a Beatfold model")
        if len(members) > MAX_ARRAYS + 1 or archive.getinfo(f"{HEADER}.npy").file_size > MAX_HEADER_BYTES:
            raise ModelError(
                f"{name} has over {MAX_ARRAYS} arrays, or a header over {MAX_HEADER_BYTES} bytes"
            )
        _check_size(f"{name}, unpacked,", sum(member.file_size for member in members))
        return {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """Unlike `np.load`, this allocates nothing on the word of the array's own header."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename!r} is packed by an unknown method")
    with archive.open(member) as packed:
        stream = io.BytesIO(packed.read(member.file_size + 1))

    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError(f"{member.filename!r} is not an array of version 1.0")
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    data = stream.read()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"{member.filename!r} does not hold the numbers that it declares")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")


def _check_size(name: str, size: int) -> None:
    if size > MAX_MODEL_BYTES:
        raise ModelError(f"{name} is larger than the limit of {MAX_MODEL_BYTES // 2**20} MiB")
