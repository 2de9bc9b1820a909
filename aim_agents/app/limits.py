"""How large a system the page takes, and how much time one of its frames covers."""

from aim_agents import checks
from aim_agents.system import System, rate_across

FRAMES_A_SECOND = 25
# Beyond these, a page would stand still for many seconds.
_SIZES = {
    "agents": {"sites": 5_000, "particles": 20_000},
    "fast": {"sites": 250_000, "particles": 10_000_000},
}
_EVENTS = {"agents": 3_000, "fast": 20_000_000}  # in a frame: some tenths of a second at most
_SHORTEST = 1e-6


def check_size(system: System, backend: str) -> None:
    """Refuse a system that is too large to watch."""
    sizes = {"sites": system.sites * system.width, "particles": system.particles}
    for what, most in _SIZES[backend].items():
        if sizes[what] > most:
            agents = backend == "agents"
            raise ValueError(
                f"Too large for the {'agents' if agents else 'app'}: {sizes[what]:,.12g} {what}, "
                f"and the limit is {most:,}. Lower L{' or ρ₀' * (what == 'particles')}, or "
                + ("use the fast engine." if agents else "use aim.simulate.")
            )


def time_per_step(system: System, backend: str, speed: float) -> float:
    """The time between frames. If the speed is out of reach, the picture still keeps moving."""
    step = float(f"{checks.real('speed', speed, 1e-3, 1e9) / FRAMES_A_SECOND:.12g}")
    rate = system.particles * (2 * system.D + 2 * rate_across(system) + system.rule.omega0)
    if rate * step > _EVENTS[backend]:
        step = float(f"{_EVENTS[backend] / rate:.1g}")
    if step < _SHORTEST:
        raise ValueError(f"Too fast to watch: {rate:.3g} events in a unit of time. Lower D or ω₀.")
    return step
