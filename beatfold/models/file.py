"""Model files: arrays of numbers with a kind, a card and a checksum, in an `.npz` archive.

The archive holds `header.npy` (UTF-8 JSON as bytes) and one `.npy` for each array. Nothing in it is
ever unpickled or run, so a file from a stranger is safe to open.
"""

import hashlib
import io
import json
import math
import os
import re
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, JsonValue, ValidationError
from pydantic_core import core_schema

from beatfold.errors import ModelError
from beatfold.recording import Floats

FORMAT = "beatfold-model"
FORMAT_VERSION = 1

# For the file, and again for what it unpacks to. A forest on 10,000 recordings takes about 5 MB.
MAX_MODEL_BYTES = 32 * 2**20
MAX_HEADER_BYTES = 2**20
MAX_ARRAYS = 256

ID_PATTERN = "^[0-9a-f]{64}$"
_HEADER = "header"
_SHIPPED = Path(__file__).parent / "shipped"

Config = TypeVar("Config", bound=BaseModel)


class ModelKind(StrEnum):
    """What a model is for. A file of one kind is refused where another is asked for."""

    DENOISER = "denoiser"
    CLASSIFIER = "classifier"
    CALIBRATION = "calibration"
    BEATS = "beats"
    SOUNDS = "sounds"
    STRAIN = "strain"


# The settings that name a model, and the kind that each takes.
MODEL_SETTINGS = {
    "denoiser_model": ModelKind.DENOISER,
    "classifier": ModelKind.CLASSIFIER,
    "calibration": ModelKind.CALIBRATION,
    "strain_model": ModelKind.STRAIN,
}


def _printable(text: str) -> str:
    """A card is shown in terminals and kept in databases, so it holds no control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


_Text = Annotated[str, AfterValidator(_printable)]


class ModelCard(BaseModel):
    """What a model learned from, and how well it did on animals that it had not seen."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    summary: _Text = Field(description="What the model does.")
    trained_on: _Text = Field(description="The recordings and labels that it learned from.")
    data: Literal["real", "simulated", "mixed"]
    animals: tuple[_Text, ...] = Field(default=(), description="Never score the model on these.")
    command: _Text = Field(default="", description="Makes the model again.")
    seed: int = 0
    scores: dict[_Text, float] = Field(default_factory=dict)
    limits: _Text = ""


class ModelId:
    """A model known only by its checksum, as stored settings name it."""

    def __init__(self, id: str) -> None:
        self.id = id

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelId) and other.id == self.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id[:12]})"

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: object, _handler: object) -> core_schema.CoreSchema:
        as_text = core_schema.str_schema(pattern=ID_PATTERN)
        return core_schema.no_info_plain_validator_function(
            _as_setting,
            json_schema_input_schema=as_text,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda model: model.id, return_schema=as_text
            ),
        )


class Model(ModelId):
    """A model with its content. Its `id` is the SHA-256 of kind, card, configuration and arrays."""

    def __init__(
        self,
        kind: ModelKind,
        card: ModelCard,
        arrays: Mapping[str, ArrayLike],
        config: BaseModel | Mapping[str, JsonValue] | None = None,
    ) -> None:
        self.kind = kind
        self.card = card
        self._arrays = {name: _frozen(name, arrays[name]) for name in sorted(arrays)}
        self._config = config.model_dump(mode="json") if isinstance(config, BaseModel) else dict(config or {})
        super().__init__(_checksum(self._described(), self._arrays))

    @property
    def arrays(self) -> Mapping[str, NDArray[Any]]:
        return MappingProxyType(self._arrays)

    def array(self, name: str, *shape: int | None) -> Floats:
        """The named array as floats. None in `shape` stands for any length but 0."""
        if name not in self._arrays:
            raise self.unusable(f"it has no array {name!r}")
        found = self._arrays[name].shape
        fits = len(found) == len(shape) and all(
            length > 0 if wanted is None else length == wanted
            for length, wanted in zip(found, shape, strict=True)
        )
        if not fits:
            expected = ", ".join("any" if length is None else str(length) for length in shape)
            raise self.unusable(f"its array {name!r} has shape {found}; expected ({expected})")
        return self._arrays[name].astype(np.float64)

    def config(self, schema: type[Config]) -> Config:
        """The model's other parameters, checked against `schema`."""
        try:
            return schema.model_validate(self._config)
        except ValidationError as error:
            raise self.unusable(_first_problem(error)) from None

    def unusable(self, why: str) -> ModelError:
        return ModelError(f"the {self.kind} model {self.id[:12]} cannot be used: {why}")

    def to_bytes(self) -> bytes:
        """The model's file. Equal models give equal bytes."""
        header = {"format": FORMAT, "version": FORMAT_VERSION, "checksum": self.id, **self._described()}
        members = {_HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8), **self._arrays}
        _check_size("the model", sum(array.nbytes for array in members.values()))

        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in members.items():
                member = io.BytesIO()
                np.save(member, array, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
        return file.getvalue()

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole or not at all, so that a failure never costs an earlier model."""
        partial = Path(f"{os.fspath(path)}.{os.getpid()}.partial")
        try:
            partial.write_bytes(self.to_bytes())
            partial.replace(path)
        except OSError as error:
            if partial.is_file():
                partial.unlink()
            raise ModelError(f"cannot write {os.fspath(path)}: {error.strerror}") from None

    def _described(self) -> dict[str, Any]:
        return {"kind": self.kind.value, "card": self.card.model_dump(mode="json"), "config": self._config}


def read_model(source: str | os.PathLike[str] | bytes, kind: ModelKind | None = None) -> Model:
    """Read a model from its path or its bytes.

    Raises `ModelError` if it is damaged, too large, of a newer format, or not of the `kind` asked for.
    """
    name = "the model file" if isinstance(source, bytes) else os.fspath(source)
    content = source if isinstance(source, bytes) else _read_file(Path(source))
    _check_size(name, len(content))
    if not content.startswith(b"PK\x03\x04"):
        raise ModelError(f"{name} is not a Beatfold model; expected an .npz file from train or calibrate")

    try:
        model = _unpack(name, content)
    except ValidationError as error:
        raise ModelError(f"{name} is damaged: {_first_problem(error)}") from None
    except _DAMAGE as error:
        raise ModelError(f"{name} is damaged: {str(error).partition(chr(10))[0] or 'it is cut'}") from None

    if kind is not None and model.kind is not kind:
        raise ModelError(f"{name} is a {model.kind} model; expected a {kind} model")
    return model


@cache
def shipped_model(name: str, kind: ModelKind | None = None) -> Model:
    """A model that is part of this release."""
    return read_model(_SHIPPED / f"{name}.npz", kind)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.npz"))


def loaded(model: ModelId) -> Model:
    """The content of a model in the settings."""
    if not isinstance(model, Model):
        raise ModelError(f"the settings name the model {model.id[:12]}, but its file was not given")
    return model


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


class _Header(BaseModel):
    checksum: str
    kind: ModelKind
    card: ModelCard
    config: dict[str, JsonValue]


def _unpack(name: str, content: bytes) -> Model:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if f"{_HEADER}.npy" not in archive.namelist():
            raise ModelError(f"{name} is an archive with no model header, so not a Beatfold model")
        if len(members) > MAX_ARRAYS + 1 or archive.getinfo(f"{_HEADER}.npy").file_size > MAX_HEADER_BYTES:
            raise ModelError(
                f"{name} has over {MAX_ARRAYS} arrays, or a header over {MAX_HEADER_BYTES} bytes"
            )
        _check_size(f"{name}, unpacked,", sum(member.file_size for member in members))
        arrays = {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}

    fields = json.loads(arrays.pop(_HEADER).tobytes())
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ModelError(f"{name} has another program's header, so it is not a Beatfold model")
    if fields.get("version") != FORMAT_VERSION:
        raise ModelError(
            f"{name} has format version {fields.get('version')!r:.20}; this release reads {FORMAT_VERSION}"
        )

    header = _Header.model_validate(fields)
    model = Model(header.kind, header.card, arrays, header.config)
    if model.id != header.checksum:
        raise ValueError("its content does not match its checksum")
    return model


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


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_MODEL_BYTES:
        raise ModelError(f"{name} is larger than the limit of {MAX_MODEL_BYTES // 2**20} MiB")


def _frozen(name: str, values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    if name == _HEADER or array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ModelError(f"the model's array {name!r:.40} has a reserved name, or more than finite numbers")
    array = array.astype(array.dtype.newbyteorder("<"), order="C")
    array.flags.writeable = False
    return array


def _checksum(described: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> str:
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([described, layout], sort_keys=True).encode())
    for array in arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"{'.'.join(map(str, problem['loc']))!r:.60}: {problem['msg']}"


def _as_setting(value: object) -> ModelId:
    if isinstance(value, ModelId):
        return value
    # Text is never taken for a path: settings also arrive in requests, which must not open files.
    if isinstance(value, os.PathLike):
        return read_model(value)
    if isinstance(value, str) and re.fullmatch(ID_PATTERN, value):
        return ModelId(value)
    raise ValueError("expected a model's id of 64 hex digits or, in Python, `beatfold.read_model(path)`")
