"""The time that it takes to write a result, as a part of that result's summary."""

import time
from typing import Any


class WritingTimer:
    """Runs from its creation. A summary that has been stored before keeps its times."""

    def __init__(self, summary: dict[str, Any]) -> None:
        self._began = time.perf_counter()  # All processes of a machine share this clock.
        self._before = {} if "format_version" in summary else dict(summary.get("seconds", {}))

    def count(self, summary: dict[str, Any]) -> None:
        """Enter the time so far as `writing`, and include it in `total`."""
        if "total" in self._before:
            writing = time.perf_counter() - self._began
            total = self._before["total"] + writing
            summary["seconds"] = self._before | {"writing": writing, "total": total}
