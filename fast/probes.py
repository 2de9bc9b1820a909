"""A spread of site states, on which a rule's bound is estimated."""

import functools


@functools.lru_cache(maxsize=32)
def states(particles: int) -> tuple[tuple[int, int], ...]:
    """Pairs (n₊, n₋): every state of up to 12 particles, then samples up to all on one site."""
    found = [(plus, rho - plus) for rho in range(min(particles, 12) + 1) for plus in range(rho + 1)]
    rho = 12
    while rho < particles:
        rho = min(3 * rho + 1, particles)
        found += across(rho)
    return tuple(found)


def across(rho: int) -> list[tuple[int, int]]:
    """States of `rho` particles: evenly spaced, nearly aligned and nearly balanced."""
    special = (1, 2, rho // 2 - 1, rho // 2 + 1, rho - 2, rho - 1)
    return [(plus, rho - plus) for plus in sorted({*special, *(rho * k // 40 for k in range(41))})]
