"""The queue that tells the agent model which site acts next."""

import heapq
import math
import sys
from array import array

import numpy as np

_FEWEST, _ONE_IN = 64, 16  # how many times a refill takes
_ALL = sys.float_info.max  # a horizon that leaves no time out


class EventQueue:
    """When each site acts next. Most times get replaced, so only the next are in the heap."""

    def __init__(self, times: list[float]) -> None:
        self.times = array("d", times)
        self._refill()

    def set(self, site: int, time: float) -> None:
        """Replace the site's time. Its old entry stays in the heap, and is skipped later."""
        self.times[site] = time
        if time <= self._horizon:
            heapq.heappush(self._heap, (time, site))
            if len(self._heap) > self._longest:
                self._refill()

    def earliest(self) -> tuple[float, int]:
        """The time and the site of the next event. The time is infinite if none will come."""
        heap = self._heap
        while heap:
            time, site = first = heap[0]
            if self.times[site] == time:
                return first
            heapq.heappop(heap)
        if self._horizon < _ALL:
            self._refill()
        return self._heap[0] if self._heap else (math.inf, 0)

    def _refill(self) -> None:
        """Queue all times up to a new horizon. That costs O(L), and lasts for O(L) changes."""
        times, wanted = np.frombuffer(self.times), max(_FEWEST, len(self.times) // _ONE_IN)
        last = float(np.partition(times, wanted)[wanted]) if wanted < len(times) else _ALL
        self._horizon = min(last, _ALL)
        sites = np.flatnonzero(times <= self._horizon)
        self._heap = sorted(zip(times[sites].tolist(), sites.tolist(), strict=True))
        self._longest = len(sites) + 3 * wanted
