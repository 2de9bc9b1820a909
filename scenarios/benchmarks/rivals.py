"""What the engine is measured against. Each gives ns per particle per unit of simulated time."""

import dataclasses
import json
import subprocess
import time
from pathlib import Path
from typing import Any

import numba
import numpy as np
import rebop

import aim_agents as aim
from fast import records, streams
from scenarios.benchmarks.regimes import Regime

REBOP_SITES = 20


def compile_published(folder: Path) -> Path:
    """Build the paper's two algorithms, and beside them the sequential one for planes."""
    for name in ("published", "plane"):
        source = Path(__file__).with_name(f"{name}.c")
        command = ["cc", "-O3", "-march=native", "-o", str(folder / name), str(source), "-lm"]
        subprocess.run(command, check=True)
    return folder / "published"


def published(program: Path, method: str, regime: Regime, duration: float, seed: int) -> Any:
    """What the C program reports. It times its own loop, without reading the state."""
    size, command = str(regime.sites), [str(program), method]
    if regime.width > 1:
        size, command = f"{regime.sites} {regime.width}", [str(program.with_name("plane"))]
    state = "\n".join([size, *(f"{a} {b}" for a, b in regime.state.reshape(2, -1).T.tolist())])
    command += map(str, (regime.beta, regime.system.D, regime.epsilon, duration, seed))
    done = subprocess.run(command, input=state, text=True, capture_output=True, check=True)
    return json.loads(done.stdout)


def published_briefly(program: Path, method: str, regime: Regime) -> float:
    """The cost over about 0.2 s, less that of setting up. It tells which algorithm is better."""
    set_up = published(program, method, regime, 1e-12, 1)["seconds"]
    steps = 100.0
    while True:
        took = published(program, method, regime, steps / regime.system.particles, 1)["seconds"]
        if took - set_up > 0.2 + set_up:
            return 1e9 * (took - set_up) / steps
        steps *= 5


def agents(regime: Regime) -> float:
    """The Mesa model, without the time that it takes to build."""
    system = regime.system
    model = aim.ActiveIsingModel(**vars(system), initial=regime.state, rng=1)
    began = time.perf_counter()
    for _ in range(50_000):
        model.next_event()
    return 1e9 * (time.perf_counter() - began) / (system.particles * model.physical_time)


def gillespie(regime: Regime) -> float:
    """rebop, on a short ring with the regime's parameters: it looks at every rate at each event."""
    short = dataclasses.replace(regime, name="short", sites=REBOP_SITES, age=100)
    system, solver = short.system, rebop.Gillespie()
    for site in range(short.sites):
        for own, other, spin in (("p", "m", +1), ("m", "p", -1)):
            same, rest = f"{own}{site}", f"{other}{site}"
            for step in (+1, -1):
                rate = system.D * (1 + spin * step * system.epsilon)
                solver.add_reaction(rate, [same], [f"{own}{(site + step) % short.sites}"])
            alignment = f"({rest} - {same}) / ({same} + {rest} + 0.000000001)"
            solver.add_reaction(f"{same} * exp({float(short.beta)} * {alignment})", [same], [rest])
    start = {f"{'pm'[row]}{site}": int(n) for (row, site), n in np.ndenumerate(short.state)}
    duration, began = 1e5 / system.particles, time.perf_counter()
    solver.run(start, tmax=duration, nb_steps=1, rng=1)
    return 1e9 * (time.perf_counter() - began) / 1e5


def floor(regime: Regime, events_per_particle: float) -> float:
    """The draws and the updates alone, for as many events as really happen, with no rates."""
    rho = regime.state.sum(axis=0)
    positions = np.repeat(np.arange(regime.sites, dtype=np.uint32), rho)
    stream = records.zeros(streams.Stream, 1)
    stream["state"] = np.random.default_rng(1).integers(2**63, size=32)
    arrays = stream, np.zeros(512), positions, np.zeros(regime.sites + 1, np.int64)
    _bare_events(*arrays, 1)
    blocks, began = 40_000, time.perf_counter()
    _bare_events(*arrays, blocks)
    return 1e9 * (time.perf_counter() - began) / (256 * blocks) * events_per_particle


@numba.njit
def _bare_events(stream: Any, draws: Any, positions: Any, counts: Any, blocks: int) -> None:
    for _ in range(blocks):
        streams.fill_uniform(stream[0], draws, 512)
        for k in range(256):
            particle = np.uint64(np.int64(draws[k] * len(positions)))
            site = positions[particle]
            target = np.uint64(site) + np.uint64(draws[k + 256] < 0.5)
            counts[site] -= 1
            counts[target] += 1
            positions[particle] = min(target, np.uint64(len(counts) - 2))
