"""Runs independent tasks on threads or on the caller's executor, and yields their results in order."""

import os

from ..model.validation import whole


def available_cores() -> int:
    """The cores that this process may use, or the number in RANDVIB_WORKERS."""
    if setting := os.environ.get("RANDVIB_WORKERS"):
        return whole("RANDVIB_WORKERS", int(setting) if setting.isdigit() else setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
