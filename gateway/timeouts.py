"""How long the gateway waits for things. Tests and benchmarks pass in shorter ones."""

from dataclasses import dataclass

from beatfold.retry import Backoff

_VISIT_RETRY = Backoff(2.0, 600.0)
_UPLOAD_RETRY = Backoff(1.0, 120.0)


@dataclass(frozen=True)
class Timeouts:
    # How often each loop looks for work that nothing announced.
    tick_s: float = 1.0
    # Several connection intervals, even on a poor link.
    reply_s: float = 3.0
    # Two advertisements of the slowest firmware, 10 s apart, and the discovery of its services.
    connect_s: float = 30.0
    # A visit without progress for this long is cancelled, whatever the Bluetooth stack claims.
    stall_s: float = 30.0
    # One implant's turn while others wait: about two recordings at 100 kbit/s.
    turn_s: float = 150.0
    # An implant with nothing pending is still visited, for its battery and a new anchor for its ticks.
    check_up_s: float = 2 * 3600.0
    # BlueZ forgets a device 30 s after it was last heard.
    sighting_s: float = 20.0
    # Implants advertise all the time, so this much silence points at the adapter.
    silence_s: float = 60.0
    # How long after its start a box that does not know the time leaves recordings on the implants.
    clock_wait_s: float = 900.0
    # Users of the Polar H10 report up to 30 s before its first frame.
    first_frame_s: float = 45.0
    # A strap sends several frames a second, so after this much silence its streams have ended.
    stream_stall_s: float = 10.0
    # A strap's ECG starts millivolts off and decays, so the start of a stream is left out.
    settle_s: float = 3.0
    # For the answer to a request. An upload gets more time for its size.
    request_s: float = 120.0
    visit_retry: Backoff = _VISIT_RETRY
    upload_retry: Backoff = _UPLOAD_RETRY
