"""The rules that read recordings. To add one, write its module and list it here."""

from beatfold.longitudinal.alerts.rules import (
    dangerous_rhythm,
    heart_rate,
    new_rhythm,
    no_heartbeat,
    no_signal,
)

RULES = (
    dangerous_rhythm.RULE,
    no_heartbeat.RULE,
    heart_rate.RULE,
    new_rhythm.ATRIAL_RULE,
    new_rhythm.VENTRICULAR_RULE,
    no_signal.RULE,
)
