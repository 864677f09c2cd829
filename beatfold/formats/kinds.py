"""What a channel measures, judged by its name and its unit."""

import re
import unicodedata
from collections.abc import Sequence

from beatfold.formats.units import COUNTS, known_unit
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
# `DI` is French for lead I, and is also a digital input. Only its unit or the other leads can say which.
_DOUBTFUL_LEAD = ["di"]
_LEAD_UNITS = ("", "V", "mV", "uV", "nV", "NU", COUNTS)
_AXIS = re.compile(r"a[xyz]\d?")

# `ECG rate` and `Acc status` are made from a sensor's signal, and are not that signal.
_DERIVED = re.compile(
    r"hr|bpm|rate|rr|quality|status|(flag|marker|event|peak|beat|annotation|label)s?|off|valid"
    r"|time(stamp)?|index|resp(iration)?|gyro?|e[emo]g"
)
_SHIMMER_STAMP = re.compile(r"(.+?_)(System_)?Timestamp\w*CAL")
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

    if words == _DOUBTFUL_LEAD:
        return ChannelKind.ECG if unit in ("mV", "uV") else None
    if _LEAD.fullmatch("".join(words)) and (
        unit in _LEAD_UNITS or "v" in unit.casefold() or len(words[0]) > 1
    ):
        return ChannelKind.ECG
    return ChannelKind.ACCELERATION if _AXIS.fullmatch("".join(words)) else None


def kinds_of(names: Sequence[str], units: Sequence[str]) -> list[ChannelKind | None]:
    """`kind_of` for a file's channels, with what they say of each other."""
    names = _without_device(names)
    kinds = [kind_of(name, unit) for name, unit in zip(names, units, strict=True)]
    words = [words_of(name) for name in names]
    has_axes = kinds.count(ChannelKind.ACCELERATION) >= 3
    has_grating = ChannelKind.STRAIN in kinds
    bare_axes = not has_axes and all(words.count([axis]) == 1 for axis in "xyz")

    for index, (kind, own_words) in enumerate(zip(kinds, words, strict=True)):
        if kind is None and bare_axes and own_words in (["x"], ["y"], ["z"]):
            kinds[index] = ChannelKind.ACCELERATION
        elif kind is None and own_words == _DOUBTFUL_LEAD and (["dii"] in words or ["diii"] in words):
            kinds[index] = ChannelKind.ECG
        elif own_words[-1:] in (["uncal"], ["raw"]) and [*own_words[:-1], "cal"] in words:
            kinds[index] = ChannelKind.OTHER  # the same signal again, before its calibration
        elif kind is None and has_grating and own_words in (["ref"], ["reference"]):
            kinds[index] = ChannelKind.STRAIN_REFERENCE
        elif kind is ChannelKind.ACCELERATION and has_axes and _NORM_WORDS.intersection(own_words):
            kinds[index] = ChannelKind.OTHER
    return kinds


def _without_device(names: Sequence[str]) -> Sequence[str]:
    """Shimmer starts each name with the device's, which its owner may have made `ECG` or `RESP`."""
    stamp = next(filter(None, map(_SHIMMER_STAMP.fullmatch, names)), None)
    return [name.removeprefix(stamp[1]) for name in names] if stamp else names
