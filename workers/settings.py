"""How many workers run, and their timeouts and retries."""

import math
import os
from pathlib import Path

from pydantic import Field
from pydantic_settings import SettingsConfigDict

from beatfold.settings import EnvironmentSettings

# Each process holds a connection, and Postgres allows 100 unless told otherwise.
MOST_PROCESSES_BY_DEFAULT = 16


def available_cores(quota_file: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The cores that this process may use. A container sees all of its host's, whatever its quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota_us, period_us = quota_file.read_text().split()
        return min(cores, math.ceil(int(quota_us) / int(period_us)))
    except (OSError, ValueError):
        return cores


class WorkerSettings(EnvironmentSettings):
    """`BEATFOLD_WORKER_*`."""

    model_config = SettingsConfigDict(env_prefix="BEATFOLD_WORKER_")

    processes: int = Field(
        default_factory=lambda: min(available_cores(), MOST_PROCESSES_BY_DEFAULT), ge=1, le=256
    )
    timeout_s: float = Field(60, gt=0, le=3600)
    attempts: int = Field(3, ge=1, le=10)
    retry_delay_s: float = Field(5, ge=0, le=3600)
    lease_s: float = Field(10, ge=0.5, le=3600)
