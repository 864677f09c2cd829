"""A model: arrays of numbers with a kind, a card and a checksum. `archive` packs it into a file."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, JsonValue, ValidationError
from pydantic_core import core_schema

from beatfold.errors import ModelError
from beatfold.models import archive
from beatfold.recording import Floats

ID_PATTERN = "^[0-9a-f]{64}$"
_SHIPPED = Path(__file__).parent / "shipped"

Config = TypeVar("Config", bound=BaseModel)


class ModelKind(StrEnum):
    """What a model is for. A file of one kind is refused where another is asked for."""

    DENOISER = "denoiser"
    CLASSIFIER = "classifier"
    CALIBRATION = "calibration"
    BEATS = "beats"
    RHYTHM = "rhythm"
    SOUNDS = "sounds"
    STRAIN = "strain"
    WAVES = "waves"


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

    def weights(
        self, shapes: Mapping[str, tuple[int, ...]], dtype: DTypeLike = float
    ) -> dict[str, NDArray[Any]]:
        """A network's arrays. Raises `ModelError` if one is missing or has another shape."""
        return {name: self.array(name, *shape).astype(dtype) for name, shape in shapes.items()}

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
        return archive.pack({"checksum": self.id, **self._described()}, self._arrays)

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
    fields, arrays = archive.unpack(name, content)
    try:
        header = _ModelHeader.model_validate(fields)
        model = Model(header.kind, header.card, arrays, header.config)
    except ValidationError as error:
        raise ModelError(f"{name} is damaged: {_first_problem(error)}") from None
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{name} is damaged: {error}") from None

    if model.id != header.checksum:
        raise ModelError(f"{name} is damaged: its content does not match its checksum")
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


class _ModelHeader(BaseModel):
    checksum: str
    kind: ModelKind
    card: ModelCard
    config: dict[str, JsonValue]


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(archive.MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from None


def _frozen(name: str, values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    if name == archive.HEADER or array.dtype.kind not in "biuf" or not np.isfinite(array).all():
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
