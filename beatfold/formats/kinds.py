"""What a channel measures, judged by its name and its unit."""

import re
import unicodedata
from collections.abc import Sequence

from beatfold.formats.units import known_unit
from beatfold.recording import ChannelKind

_SENSOR_WORDS = {
    ChannelKind.ECG: r"[es]?(ecg|ekg)(i{1,3}|raw|lead|bit)?|electrocardiogra(m|phy)|egm|iegm",
    ChannelKind.ACCELERATION: r"[xyz]?(accl?|accel(eration|erometer)?|scg|xl)[xyz]?|seismocardiogram",
    ChannelKind.PCG: r"pcg|phono(cardiogram)?|mic|microphone|stethoscope|audio|sounds?",
    ChannelKind.FORCE: r"fcg|fsr|force|forcecardiogram",
    ChannelKind.STRAIN: r"strain|microstrain|fbg|wavelength|lambda|λ|δλ|bragg|grating",
    ChannelKind.PRESSURE: r"lvp|rvp|lap|aop|abp|art|pap|cvp|bp|pressure",
}
_LEAD = re.compile(
    r"(lead)?(i{1,3}|av[rlf]|v[1-9]?r?|ml(i{1,3}|[1-3])|mcl[1-6]?|d(i{1,3})|c[ms][25])|lead[1-9]?"
)
_AXIS = re.compile(r"a[xyz]\d?")

# `ECG rate` and `Acc status` are made from a sensor's signal, and are not that signal.
_DERIVED = re.compile(
    r"hr|bpm|rate|rr|quality|status|(flag|marker|event|peak|beat|annotation|label)s?|off|valid"
    r"|time(stamp)?|index|resp(iration)?|gyro?|e[emo]g"
)
_REFERENCE_WORDS = frozenset(("ref", "reference", "temp", "temperature", "compensation", "unloaded", "dummy"))
_NORM_WORDS = frozenset(("norm", "mag", "magnitude", "total", "abs", "absolute", "resultant"))

_KIND_OF_UNIT = {
    **dict.fromkeys(("g", "mg", "m/s2", "cm/s2", "mm/s2"), ChannelKind.ACCELERATION),
    **dict.fromkeys(("ue", "me", "nm", "pm"), ChannelKind.STRAIN),
    **dict.fromkeys(("N", "mN"), ChannelKind.FORCE),
    "mmHg": ChannelKind.PRESSURE,
}
_NO_SIGNAL_UNITS = frozenset(("bpm", "Hz", "s", "ms", "degC", "deg/s", "rad/s"))


def words_of(name: str) -> list[str]:
    """`AccX_1` gives acc, x and 1."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def sensor_named(word: str) -> ChannelKind | None:
    return next((kind for kind, pattern in _SENSOR_WORDS.items() if re.fullmatch(pattern, word)), None)


def sensor_in(name: str) -> ChannelKind | None:
    """The one kind of sensor that a file's name mentions."""
    kinds = {kind for word in words_of(name) if (kind := sensor_named(word))}
    return kinds.pop() if len(kinds) == 1 else None


def kind_of(name: str, unit: str) -> ChannelKind | None:
    """None when neither the name nor the unit says anything."""
    words = words_of(name)
    unit = known_unit(unit) or unit
    if unit in _NO_SIGNAL_UNITS or any(map(_DERIVED.fullmatch, words)):
        return ChannelKind.OTHER

    by_name = next(filter(None, map(sensor_named, words)), None)
    by_unit = _KIND_OF_UNIT.get(unit)
    if by_name is ChannelKind.FORCE and by_unit is ChannelKind.ACCELERATION:
        return by_name if "g" not in words else by_unit  # grams of force, unless it is the `g force`

    kind = by_unit or by_name
    if kind is ChannelKind.STRAIN and _REFERENCE_WORDS.intersection(words):
        return ChannelKind.STRAIN_REFERENCE
    if by_name is ChannelKind.ECG and by_unit:
        return ChannelKind.OTHER
    if kind:
        return kind

    if _LEAD.fullmatch("".join(words)):
        return ChannelKind.ECG
    return ChannelKind.ACCELERATION if _AXIS.fullmatch("".join(words)) else None


def kinds_of(names: Sequence[str], units: Sequence[str]) -> list[ChannelKind | None]:
    """`kind_of` for a file's channels, with what they say of each other."""
    kinds = [kind_of(name, unit) for name, unit in zip(names, units, strict=True)]
    words = [words_of(name) for name in names]
    has_axes = kinds.count(ChannelKind.ACCELERATION) >= 3
    has_grating = ChannelKind.STRAIN in kinds
    bare_axes = not has_axes and all(words.count([axis]) == 1 for axis in "xyz")

    for index, (kind, own_words) in enumerate(zip(kinds, words, strict=True)):
        if kind is None and bare_axes and own_words in (["x"], ["y"], ["z"]):
            kinds[index] = ChannelKind.ACCELERATION
        elif kind is None and has_grating and own_words in (["ref"], ["reference"]):
            kinds[index] = ChannelKind.STRAIN_REFERENCE
        elif kind is ChannelKind.ACCELERATION and has_axes and _NORM_WORDS.intersection(own_words):
            kinds[index] = ChannelKind.OTHER
    return kinds
