import re
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from beatfold.errors import FormatError
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording, read
from beatfold.formats.text import lines

ECG = np.round(1500 * np.sin(np.arange(600) / 5), 2)
ACCELERATION = np.round(np.cos(np.arange(600) / 9), 4)
HEADER = "time (s),ECG (µV),Acc X (g)\n"
ROWS = "".join(f"{index / 500:.3f},{ECG[index]:.2f},{ACCELERATION[index]}\n" for index in range(600))
CLEAN = HEADER + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def changed(line, text, table=CLEAN):
    rows = table.splitlines()
    rows[line - 1] = text
    return "\n".join(rows) + "\n"


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands points": re.sub(r"\b1(\d{3},)", r"1.\1", GERMAN),
    "thousands spaces": re.sub(r"\b1(\d{3},)", "1\u202f\\1", GERMAN),
    "thousands commas": re.sub(r",(-?1)(\d{3}\.\d\d)", r',"\1,\2"', CLEAN),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "minus signs": CLEAN.replace("-", "−"),
    "titles": "Pig 4, day 2\nGain,1000\n2026\n\nSensors,,\n" + CLEAN,
    "declared separator": "sep=;\n" + GERMAN,
    "commented header": "# made by a script\n# " + CLEAN,
    "empty rows": CLEAN.replace("\n0.5", "\n\n,,\n  \n0.5") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows alone": HEADER + ROWS.replace("\n", ",\n"),
    "row of units": "Time,ECG,Acc X\ns,[uV],g\n" + ROWS,
    "row of axes": "Time,ECG,Acc\n,,X\ns,uV,g\n" + ROWS,
    "title that names sensors": "Start time,ECG and more,Accelerometer on\n" + CLEAN,
    "units in names": "time_s,ECG_uV,Acc X / g\n" + ROWS,
    "title over two lines": 'time (s),"ECG\n(µV)",Acc X (g)\n' + ROWS,
    "column of remarks": CLEAN.replace("\n", ',"moved, a bit"\n').replace('"moved, a bit"', "remark", 1),
    "row numbers": "," + HEADER + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS.split())),
    "summary": CLEAN + "\nMean,0.1,0.2\nExported on 1 May\n",
    "last row cut": CLEAN + "1.2",
}


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return saved


def assert_clean(recording):
    described = [
        (channel.name, channel.kind, channel.unit, channel.rate_hz) for channel in recording.channels
    ]
    assert described == [("ECG", "ecg", "mV", 500), ("Acc X", "acceleration", "g", 500)]
    np.testing.assert_allclose(recording.channels[0].values(), ECG / 1000)
    np.testing.assert_array_equal(recording.channels[1].values(), ACCELERATION)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("block", [1500, 1 << 19])
def test_a_table_as_people_save_it_equals_a_clean_one(saved, monkeypatch, way, block):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", block)

    assert_clean(read(saved(SAVED[way])))


def test_a_workbook_equals_a_clean_table_and_two_tables_need_a_choice(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on pig 4"])
    sheet = workbook.create_sheet("Rest")
    for row in [["Pig 4"], [], ["Time", "ECG (µV)", "Acc X (g)"]]:
        sheet.append(row)
    for index in range(600):
        sheet.append([datetime(2026, 3, 1) + timedelta(seconds=index / 500), ECG[index], ACCELERATION[index]])
    workbook.save(tmp_path / "a.xlsx")
    workbook.copy_worksheet(sheet).title = "Effort"
    workbook.save(tmp_path / "b.xlsx")

    assert_clean(read(tmp_path / "a.xlsx"))
    assert read(tmp_path / "b.xlsx", sheet="effort").recorded_at == datetime(2026, 3, 1, tzinfo=UTC)
    with pytest.raises(FormatError, match=r"--sheet .*'Rest', 'Effort'"):
        read(tmp_path / "b.xlsx")


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "1e999"])
@pytest.mark.parametrize("line", [2, 300, 601])
def test_a_cell_without_a_value_is_a_gap(saved, cell, line):
    ecg, acceleration = read(saved(changed(line, f"{(line - 2) / 500},{cell},0"))).channels

    assert np.flatnonzero(np.isnan(ecg.values())).tolist() == [line - 2]
    assert not np.isnan(acceleration.values()).any()


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (changed(2, "0.000,about 3,0"), "line 2 has 'about 3' in column 'ECG'"),
        (changed(500, "0.996,3 mV,0"), "line 500 has '3 mV'"),
        (changed(500, "0.996,3,5,0"), "line 500 has 4 cells; expected 3"),
        (changed(500, HEADER.strip()), "line 500 has 'time"),
        (changed(500, "0,996;3.5;0", GERMAN), "line 500 has '3.5'.*--decimal"),
        (changed(500, "0.1,0,0"), "goes back by 0.894 s at row 499"),
        (GERMAN.replace(";", ","), "save it with semicolons"),
        (HEADER, "no table of numbers"),
        ("ECG\n1\n2\n3\n", "--rate"),
        ("time,ECG\n0,5\n1,7\n2,6\n", "seconds, milliseconds or samples; --rate"),
        ("t (ms);ECG\n0;1,234\n2;1,111\n4;987\n", "'1,234' may be a fraction or thousands; --decimal"),
        ("time,ECG\n01/02/2026 10:00:00.000,1\n01/02/2026 10:00:00.002,1\n", "--date-order"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_wrong_or_ambiguous_is_refused_by_its_cause(saved, content, named):
    with pytest.raises(FormatError, match=named):
        read(saved(content))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("ECG\n1\n2\n3\n", {"rate_hz": 500}, [1, 2, 3]),
        ("ECG\n1,5\n2\n-3,25\n", {"rate_hz": 500}, [1.5, 2, -3.25]),
        ('ECG\n1\n""\n3\n', {"rate_hz": 500}, [1, np.nan, 3]),
        ("Sampling rate: 0.5 kHz\nECG\n1\n2\n3\n", {}, [1, 2, 3]),
        ("sample,ECG\n0,1\n1,2\n2,3\n3,4\n5,6\n", {"rate_hz": 500}, [1, 2, 3, 4, np.nan, 6]),
        ("time,ECG\n0,5\n1,7\n2,6\n", {"rate_hz": 500}, [5, 7, 6]),
        (
            "Zeitpunkt,A2\n0,5\n2,7\n4,6\n",
            {"channels": {"zeitpunkt": "time:ms", "a2": "ecg:V"}},
            [5e3, 7e3, 6e3],
        ),
        ("0.000,1.5\n0.002,2\n0.004,3\n", {"channels": {"2": "ecg"}}, [1.5, 2, 3]),
        ("t (ms);ECG\n0;1,234\n2;1,111\n4;987\n", {"decimal": "."}, [1234, 1111, 987]),
        ("t (ms);ECG\n0;1,234\n2;1,111\n4;987\n", {"decimal": ","}, [1.234, 1.111, 987]),
    ],
)
def test_an_option_settles_what_a_file_leaves_open(saved, content, options, expected):
    (channel,) = read(saved(content), **options).channels

    assert (channel.kind, channel.rate_hz) == ("ecg", 500)
    np.testing.assert_array_equal(channel.values(), expected)


def test_a_rate_that_the_times_contradict_is_refused(saved):
    with pytest.raises(FormatError, match="a rate of 500 Hz, not 250"):
        read(saved(CLEAN), rate_hz=250)


def test_whole_numbers_without_a_unit_are_counts(saved):
    channels = read(saved("t (ms),ECG,ax\n0,512,0.5\n2,513,0.6\n4,511,0.7\n")).channels

    assert [channel.unit for channel in channels] == ["counts", ""]


def test_each_guess_is_told(saved):
    guessed = open_recording(saved("t,value\n0,1\n2,2\n4,3\n", "pig_ecg.csv"))
    skipped = open_recording(saved("ECG\n1\n\n2\n3\n"), ReadOptions(rate_hz=500))

    assert "taken as ms" in guessed.notes[0] and "'value' is taken for ecg" in guessed.notes[1]
    assert "empty rows, first on line 3" in skipped.notes[0]
    assert open_recording(saved(CLEAN)).notes == ()


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("Sample rate: 1 000 Hz", 1000),
        ("Sample rate: 5e2 Hz", 500),
        ("Sample rate: 2 ms", 500),
        ("Sample rate: 1.000 kHz", 1000),
        ("Sample rate: 600.615 Hz", 600.615),
        ("Sample rate: 250 samples/s", 250),
        ("fs=498,5", 498.5),
    ],
)
def test_a_stated_rate_is_read_whole(saved, title, rate_hz):
    assert read(saved(f"{title}\nECG\n1\n2\n3\n")).channels[0].rate_hz == rate_hz


@pytest.mark.parametrize("title", ["Sample rate: 1.000 Hz", "ACC sample rate: 1\nECG sample rate: 1000"])
def test_a_stated_rate_that_could_be_either_is_asked_for(saved, title):
    with pytest.raises(FormatError, match="may be 1 or 1000 Hz; --rate"):
        read(saved(f"{title}\nECG\n1\n2\n3\n"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"t" "ECG"', '"{number}" {s} {value}'),
        ("time,ECG", "0 days 00:00:{s:09.6f},{value}"),
        ("min,ECG", "{minutes},{value}"),
    ],
    ids=["R", "pandas", "minutes"],
)
def test_the_times_of_other_programs_give_the_rate(saved, header, row):
    rows = [
        row.format(number=index + 1, s=index / 500, minutes=index / 30_000, value=value)
        for index, value in enumerate(ECG)
    ]
    (channel,) = read(saved("\n".join([header, *rows]))).channels

    assert channel.rate_hz == 500
    np.testing.assert_array_equal(channel.values(), ECG)


def test_a_step_in_the_row_of_units_is_no_time_column(saved):
    rows = "".join(f"{index},{value}\n" for index, value in enumerate(ECG))
    with pytest.raises(FormatError, match="--rate"):
        read(saved("'sample interval','MLII'\n'0.002 sec','mV'\n" + rows))


def test_seconds_that_give_an_unusual_rate_are_told(saved):
    assert "taken as s" in open_recording(saved("t,ECG\n0,1\n0.05,2\n0.1,3\n")).notes[0]


def test_animals_that_take_turns_are_not_read_as_one_signal(saved):
    rows = "".join(f"{index // 2 / 500},pig {'AB'[index % 2]},{value}\n" for index, value in enumerate(ECG))
    with pytest.raises(FormatError, match="'pig A' and 'pig B' at the same times"):
        read(saved("time,animal,ECG\n" + rows))


@pytest.mark.parametrize("unit", ["g", "gf"])
def test_grams_of_force_become_newtons(saved, unit):
    (channel,) = read(saved(f"Force ({unit})\n100.0\n100.0\n100.0\n"), rate_hz=500).channels
    assert (channel.unit, channel.values()[0]) == ("N", pytest.approx(0.980665))
