import json
import struct
import tracemalloc
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from beatfold.errors import FormatError, LimitError, UnknownFormatError
from beatfold.formats import container
from beatfold.formats.reading import read
from beatfold.recording import SAMPLE_TYPES, Channel, ChannelKind, ImplantOrigin, Recording

RECORDING = Recording(
    (Channel("ECG µ", ChannelKind.ECG, "uV", 498, np.arange(100, dtype="i2"), scale=0.1, missing=-32768),),
    recorded_at=datetime(2026, 3, 1, 12, 0, 0, 123456, UTC),
    time_uncertain=True,
    origin=ImplantOrigin("S1", 2, 3),
    simulated=True,
)
ENCODED = container.encode(RECORDING)


def forged(body=None, **channel_changes):
    """A container with a right checksum, whatever it holds."""
    header_length, body_length = struct.unpack_from("<II", ENCODED, 10)
    header = json.loads(ENCODED[18 : 18 + header_length])
    header["channels"][0] |= channel_changes
    header, body = json.dumps(header).encode(), body or ENCODED[18 + header_length :][:body_length]
    content = ENCODED[:10] + struct.pack("<II", len(header), len(body)) + header + body
    return content + struct.pack("<I", zlib.crc32(content))


@given(st.lists(arrays(st.sampled_from(SAMPLE_TYPES), st.integers(0, 50)), max_size=4))
def test_every_sample_comes_back_bit_for_bit(rows):
    channels = tuple(Channel("a", ChannelKind.OTHER, "", 100, samples) for samples in rows)

    decoded = container.decode(container.encode(Recording(channels)))

    assert [channel.samples.tobytes() for channel in decoded.channels] == [row.tobytes() for row in rows]


def test_a_container_keeps_its_time_origin_and_id_as_a_file_too(tmp_path):
    (tmp_path / "any name").write_bytes(ENCODED)

    for decoded in (container.decode(ENCODED), read(tmp_path / "any name")):
        assert (decoded.id, decoded.recorded_at) == (RECORDING.id, RECORDING.recorded_at)
        assert decoded.time_uncertain and decoded.simulated


def test_a_cut_anywhere_is_called_a_cut():
    for length in range(1, len(ENCODED)):
        with pytest.raises(FormatError, match="cut short"):
            container.decode(ENCODED[:length])


def test_a_change_to_any_byte_is_noticed():
    for index in range(len(ENCODED)):
        with pytest.raises(FormatError):
            container.decode(ENCODED[:index] + bytes([ENCODED[index] ^ 1]) + ENCODED[index + 1 :])


@pytest.mark.parametrize(
    ("data", "error", "named"),
    [
        (b"time,ecg\n", UnknownFormatError, "not a Beatfold container"),
        (ENCODED[:8] + b"\x02" + ENCODED[9:], UnknownFormatError, "version 2"),
        (ENCODED + b"\n", FormatError, "after its end"),
        (forged(sample_count=2**30), LimitError, "bytes when decompressed"),
        (forged(rate_hz=0.5), LimitError, "lasts 200 s"),
        (forged(sample_count=99), FormatError, "198 bytes"),
        (forged(scale=0), FormatError, "scale 0"),
        (forged(kind="eeg"), FormatError, "channels.0.kind"),
        (forged(body=b"not zstd"), FormatError, "corrupt"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(data, error, named):
    with pytest.raises(error, match=named):
        container.decode(data)


def test_a_body_that_inflates_past_its_header_is_not_inflated():
    bomb = forged(body=zstandard.compress(bytes(64 << 20)))

    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match="200 bytes"):
            container.decode(bomb)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()
