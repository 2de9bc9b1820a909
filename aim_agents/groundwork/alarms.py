"""The queue that tells the agent model which site acts next."""

import heapq
import math


class Alarms:
    """One alarm time per site. Setting one, and finding the earliest, cost O(log L)."""

    def __init__(self, times: list[float]) -> None:
        self.times = times
        self._rebuild()

    def set(self, site: int, time: float) -> None:
        """Replace the site's alarm. Its old entry stays in the heap, and is skipped later."""
        self.times[site] = time
        heapq.heappush(self._heap, (time, site))
        if len(self._heap) > 4 * len(self.times) + 16:
            self._rebuild()

    def earliest(self) -> tuple[float, int]:
        """The time and the site of the next alarm. The time is infinite if none is set."""
        while self._heap:
            time, site = self._heap[0]
            if self.times[site] == time:
                return time, site
            heapq.heappop(self._heap)
        return math.inf, 0

    def _rebuild(self) -> None:
        self._heap = sorted((time, site) for site, time in enumerate(self.times))
