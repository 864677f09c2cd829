import pytest

from beatfold.formats.kinds import kind_of, kinds_of
from beatfold.formats.units import conversion, split_unit
from beatfold.recording import ChannelKind

TITLES = {
    "ecg": "ECG|ekg|II|mlii|lead_I|Lead II|v3|aVF|MCL1|ECG1|EKG - ERS100C|ECG (.05 - 150 Hz)|lead V|ecg_mV",
    "acceleration": "Acc X|ax|AZ|SCG|ACC_Y|accelZ|ACCX|x (m/s²)|Acceleration x (m/s^2)|Beschleunigung [mg]",
    "pcg": "PCG|Heart sound|mic|Phono",
    "force": "FCG|FSR (V)|Force [N]|sensor (mN)",
    "strain": "STRAIN|FBG1 (nm)|wavelength_pm|gauge (µε)|gauge (με)|λ1 [nm]|strain_ue",
    "strain_reference": "FBG ref (nm)|reference grating|STRAIN_REF|Temp (nm)",
    "pressure": "LVP|ABP|catheter (mmHg)",
    "other": "ECG HR|ECG (bpm)|RR (ms)|ECG quality|Acc status|gyro x",
    None: "accuracy|I1|Fp1|Pleth|Temp|gx|max|A2",
}


@pytest.mark.parametrize(("kind", "titles"), TITLES.items())
def test_channels_are_known_by_their_usual_titles(kind, titles):
    found = {title: kind_of(*split_unit(title)) for title in titles.split("|")}

    assert found == dict.fromkeys(found, kind)


def test_bare_axes_are_acceleration_only_as_one_whole_set():
    assert kinds_of(["x", "y", "z"], [""] * 3) == ["acceleration"] * 3
    assert kinds_of(["x", "y"], [""] * 2) == [None] * 2
    assert kinds_of(["x", "y", "z"] * 2, [""] * 6) == [None] * 6


def test_a_norm_beside_its_axes_is_no_fourth_axis():
    assert kinds_of(["ax", "ay", "az", "acc_norm"], ["g"] * 4)[3] == "other"


@pytest.mark.parametrize(
    ("kind", "unit", "converted", "factor"),
    [
        ("ecg", "µV", "mV", 1e-3),
        ("ecg", "Volts", "mV", 1e3),
        ("ecg", "MV", "mV", 1),
        ("ecg", "ADC", "counts", 1),
        ("acceleration", "m/s²", "g", 1 / 9.80665),
        ("acceleration", "mG", "g", 1e-3),
        ("acceleration", "V", "V", 1),
        ("strain", "µε", "ue", 1),
        ("strain", "%", "ue", 1e4),
        ("strain_reference", "pm", "nm", 1e-3),
        ("force", "mV", "V", 1e-3),
        ("pressure", "kPa", "mmHg", 7.5006),
        ("other", "furlongs", "furlongs", 1),
    ],
)
def test_each_kind_has_one_unit(kind, unit, converted, factor):
    assert conversion(ChannelKind(kind), unit) == (converted, pytest.approx(factor, rel=1e-4))
