"""How long an aster lasts at T = 0 and ε = 1, and how fast it leaks at T > 0."""

import itertools
import math

from aim_agents import checks, rulebook
from aim_agents.system import System, require_free_hops, require_one_lane

_LARGEST_MASS = 1000  # 2^M overflows a float from M = 1024


def aster_lifetime(M: int, n: int, v: float = 1.0, *, omega0: float | None = None) -> float:
    """The exact mean time Tₙ until an aster of n spins + facing M − n spins − has evaporated.

    It solves vM Tₙ = 1 + v(M − n) Tₙ₊₁ + vn Tₙ₋₁ with T₀ = T_M = 0, by sums of positive terms, so
    no digits are lost.

    Args:
        M: The number of particles, up to 1000.
        n: How many of them start on the left site.
        v: The rate of hops, 2D.
        omega0: None for `InstantAlignment`. A number gives the lifetime for
            `ZeroTemperatureLimit(omega0)` on an endless line, by recursion in M: a − that joins a
            lone + can flip, or hop on and leave an aster of M − 1. To simulate that, take a ring
            much longer than v times the lifetime.
    """
    M, v, n = _mass(M), checks.positive("v", v), checks.whole("n", n)
    if n > M:
        raise ValueError(f"n must lie between 0 and M = {M}, got {n}")
    ratio = None if omega0 is None else checks.real("omega0", omega0) / v
    if n in (0, M):
        return 0.0
    steps = _steps(M)
    first = steps[0] if ratio is None else _from_the_edge(M, ratio)
    return (first + math.fsum(steps[1 : min(n, M - n)])) / v


def aster_lifetime_estimate(M: int, v: float = 1.0, *, omega0: float | None = None) -> float:
    """T ≈ 2^M / 2vM, the paper's asymptote. With `omega0`, its estimate: that times ω₀/(2ω₀ + vM).

    Both are for an aster that starts evenly split. The arguments are those of `aster_lifetime`.
    With ties the exact lifetime tends to 2^M/2vM², whatever ω₀ is: v/ω₀ times the estimate.
    """
    M, v = _mass(M), checks.positive("v", v)
    if omega0 is None:
        return 2.0**M / (2 * M) / v
    omega0 = checks.real("omega0", omega0)
    return 2.0**M / (2 * M) * (omega0 / (2 * omega0 + v * M)) / v


def aster_split_width(M: int) -> float:
    """σ = 1 / 2√M, the standard deviation of the share x = n/M that is on an aster's left site.

    In the Fokker–Planck limit x diffuses in the well v(x − ½)² at the temperature v/2M.
    """
    return 0.5 / math.sqrt(checks.whole("M", M, low=1))


def leak_flux(system: System, rho: int) -> float:
    """j = ρp² / (p + W): the flux out of one side of an aster with ρ particles on each site.

    Particles cross to the opposite site at the rate ρp, with p = D(1 + ε). There one hops on at
    the rate p, unless it flips first, at the rate W that the system's rule gives to a lone + among
    ρ spins −. Backward hops are left out, as in the paper, so this is meant for ε = 1.
    """
    require_one_lane(system, "leak_flux")
    require_free_hops(system, "leak_flux")
    rho, p = checks.whole("rho", rho, low=1), system.D * (1 + system.epsilon)
    if p == 0 or rulebook.spin_on_arrival(system.rule, +1, -rho, rho) < 0:
        return 0.0
    return rho * p * p / (p + rulebook.flip_rate(system.rule, +1, 1 - rho, rho + 1))


def _mass(M: int) -> int:
    if (M := checks.whole("M", M, low=1)) > _LARGEST_MASS:
        raise ValueError(
            f"M must be at most {_LARGEST_MASS}, got {M}: the lifetime would soon overflow a "
            "float. Its logarithm is close to M ln 2 − ln 2vM."
        )
    return M


def _steps(M: int) -> list[float]:
    """Δₙ = Tₙ₊₁ − Tₙ at v = 1, for n up to the middle, where symmetry gives the last one.

    From there, n Δₙ₋₁ = 1 + (M − n) Δₙ leads outwards.
    """
    middle = 0.0 if M % 2 else 1 / M
    outwards = itertools.accumulate(
        range((M - 1) // 2, 0, -1), lambda step, n: (1 + (M - n) * step) / n, initial=middle
    )
    return list(outwards)[::-1]


def _from_the_edge(M: int, omega0: float) -> float:
    """T₁ of the ω₀ variant at v = 1. Only this differs: Δₙ is the same for all n ≥ 1.

    A − that joins the lone + makes a tie, whose lifetime is (1 + T₁′ + ω₀T₂) / (M + 2ω₀). T₁′
    belongs to the aster with one particle less, and T₂ = T₁ + Δ₁.
    """
    first = 0.5  # with M = 2, any hop ends the aster
    for mass in range(3, M + 1):
        tie, wait = (mass - 1) / mass, 1 / (mass + 2 * omega0)
        recovery = 1 / (2 + mass / omega0) if omega0 else 0.0
        first = 1 / mass + tie * (wait * (1 + first) + recovery * _steps(mass)[1])
        first /= 1 - tie * recovery
    return first
