"""Tuning the C library's allocator for a process that handles one recording after another."""

import ctypes
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

# Above the arrays of an ordinary recording. Larger blocks still go back to the system when they are freed.
_LARGEST_KEPT_BLOCK = 8 << 20
_MOST_KEPT_FREE = 32 << 20


def keep_freed_memory() -> None:
    """Otherwise glibc returns each recording's buffers to the kernel, and faults them in for the next."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_FREE)
