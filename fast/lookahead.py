"""Looking ahead in a block of events, so that on a large lattice none of them waits for memory.

An event needs its particle's position, then that site's word, then the word's entry in the memo.
The event loops fetch all three as they go: bursts of prefetches gain far less. What is read ahead
may be out of date, so it is only a hint.
"""

from fast.geometry import fetch_around
from fast.jit import inline, part
from fast.machine import int64, opaque, pointer, prefetch, uint64
from fast.memo import slot
from fast.records import Item, Items
from fast.state import CHECKED, Job, Run
from fast.words import UNIT

# How many events ahead words and entries are fetched. Positions come from main memory, so each loop
# fetches them further ahead: its `reach`, of up to a block.
_WORD, _ENTRY = 32, 6
SMALL = 15_000  # particles
_INNER, _OUTER = 160_000, 2**19  # bytes of positions and words, from which `NEAR` and `FAR` pay
NEAR, FAR = 1, 2


def for_thinning(particles: int, sites: int, source: int) -> int:
    """How far ahead a loop fetches. Only the `CHECKED` one has to fetch from its table too."""
    if source == CHECKED:
        return FAR if particles > SMALL else 0
    size = 4 * particles + 8 * sites
    return FAR if size > _OUTER else NEAR if size > _INNER else 0


@inline
def needed(job: Job) -> bool:
    """Whether the lattice has outgrown the inner caches."""
    return job.particles > SMALL


@part
def begin(run: Run, size: int, reach: int) -> None:
    """Pad the block with particle 0, and fetch what its first events need."""
    block = run.job.block
    for k in range(reach):
        block.particles[uint64(size + k)] = 0
    for k in range(_WORD, reach):
        prefetch(run.positions, block.particles[k])
    for k in range(_WORD):
        block.sites[k] = opaque(run.positions[block.particles[k]])
        fetch_around(run.words, block.sites[k])


@inline
def fetch(run: Run, k: int, reach: int, table: Items[Item]) -> int:
    """Fetch for the events after the k-th, from a table of the memo. Return the furthest site."""
    particles, sites = pointer(run.job.block.particles), pointer(run.job.block.sites)
    prefetch(run.positions, particles[k + reach])
    sites[k + _WORD] = site = int64(run.positions[particles[k + _WORD]])
    fetch_around(run.words, site)
    word = run.words[sites[k + _ENTRY]]
    prefetch(pointer(table), slot(word))
    prefetch(pointer(table), slot(word + UNIT))
    prefetch(pointer(table), slot(word - UNIT))
    return site
