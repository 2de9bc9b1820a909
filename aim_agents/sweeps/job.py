"""Running some replicas of one point and measuring them: the same code wherever it runs."""

import contextlib
import dataclasses
import math
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from aim_agents import observables
from aim_agents.initial import starts
from aim_agents.running import plans, provenance
from aim_agents.running.backends import Backend, backend_for, probed
from aim_agents.running.plans import Arrays, Plan
from aim_agents.running.users_modules import is_users
from aim_agents.storage.blocks import Block, Layout, joined
from aim_agents.sweeps import grid, measures
from aim_agents.system import made_for, rate_across

_BATCH_BYTES = 2**24
_LATTICES_TRIED = 4


class Piece(NamedTuple):
    """Some replicas of one point, and a rough guess of the seconds that they take."""

    key: str
    point: dict[str, Any]
    seed: int
    replicas: range
    seconds: float


@dataclasses.dataclass
class Outcome:
    """What came of a piece: the replicas that worked, and the first error among the others."""

    block: Block | None = None
    failure: str = ""
    measuring: float = 0.0  # seconds of CPU

    def fail(self, error: BaseException) -> None:
        """Note the error, with the line of the user's own code that it came through."""
        where = ""
        for each in (error.__cause__ or error, error):
            for frame, line in traceback.walk_tb(each.__traceback__):
                if is_users(frame.f_globals.get("__name__")):
                    where = f" ({Path(frame.f_code.co_filename).name}, line {line})"
        self.failure = self.failure or f"{type(error).__name__}: {error}{where}"


class SweepJob:
    """All that the points of a sweep share. It is sent to each process that takes part."""

    def __init__(
        self, grid: grid.ParameterGrid, plan: Plan, measure: Callable[..., Any], pooled: bool
    ) -> None:
        self.grid, self.plan, self.measure, self.pooled = grid, plan, measure, pooled
        self.by_position = False  # see `measures.as_block`
        # Made here, since another process may not find the source of a rule.
        self._attrs = {
            name: dataclasses.replace(
                plan, system=dataclasses.replace(plan.system, rule=rule)
            ).attrs
            for name, rule in grid.rules.items()
        }

    def plan_at(self, point: Mapping[str, Any], seed: int) -> Plan:
        """The checked plan of one replica of a point."""
        system = made_for(self.grid.system_at(point), "")  # the sweep's own plan has checked that
        initial = starts.checked(system, point.get("initial", self.plan.initial))
        plan = dataclasses.replace(self.plan, system=system, initial=initial, seed=seed)
        if plan.tagged:  # the width may be swept
            others = (name for name in plan.record if name not in observables.TRACKS)
            plan = dataclasses.replace(plan, record=(*others, *plans.tracks_of(system.width)))
        return plans.checked(plan)

    def choose_dims(self, points: Iterable[Mapping[str, Any]]) -> None:
        """Give each recorded function the dimensions that fit it on the lattices of all points."""
        systems = (
            {(k.sites, k.width): k for k in map(self.grid.system_at, points)}
            if self.plan.own
            else {}
        )
        smallest = sorted(systems, key=math.prod)[:_LATTICES_TRIED] if len(systems) > 1 else []
        votes: dict[str, list[Any]] = {name: [] for name in self.plan.own}
        for size in smallest:
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                plan = probed(dataclasses.replace(self.plan, system=systems[size], seed=0))
                for name, each in plan.own.items():
                    votes[name].append(each.possible_dims(plan.lattice))
        own = dict(self.plan.own)
        for name, lists in votes.items():
            shared = [k for each in lists for k in each if all(k in others for others in lists)]
            own[name] = own[name]._replace(dims=next(iter(shared), None))
        self.plan = dataclasses.replace(self.plan, own=own)

    def steps(self, piece: Piece) -> Generator[float, None, Outcome]:
        """Do the piece. Yields the fraction done, wherever it may be left."""
        outcome, blocks, wanted = Outcome(), list[Block](), piece.replicas
        try:
            plan = probed(self.plan_at(piece.point, piece.seed))
            plan = dataclasses.replace(plan, replicas=len(wanted) if self.pooled else None)
            backend, blank = backend_for(plan), self._blank_run(plan)
            fitting = max(1, _BATCH_BYTES * plan.count // (plan.frames * plan.frame_bytes))
            size = min(len(wanted), backend.batch_size, fitting) if wanted.step == 1 else 1
            backend.prepare(live=size)
        except Exception as error:
            outcome.fail(error)
            return outcome

        def measure(arrays: Arrays, label: int) -> None:
            began, run = time.thread_time(), blank.copy(data=observables.for_users(arrays))
            run.attrs = blank.attrs | {"replicas" if self.pooled else "replica": label}
            try:
                result = self.measure(run)
                blocks.append(measures.as_block(result, label, self.pooled, self.by_position))
            except (Exception, SystemExit) as error:
                outcome.fail(error)
            outcome.measuring += time.thread_time() - began

        done, pool = 0, {str(name): each.values for name, each in blank.data_vars.items()}
        while replicas := wanted[done : done + size]:
            try:
                out = yield from _simulate(plan, backend, replicas, done, len(wanted))
            except Exception as error:
                if (
                    size > 1 and not self.pooled
                ):  # one by one, so that only the one at fault is lost
                    size = 1
                    continue
                outcome.fail(error)
                if self.pooled:
                    return outcome
            else:
                for name in pool if self.pooled else ():
                    pool[name][done : done + size] = out[name]
                for row, replica in enumerate(() if self.pooled else replicas):
                    measure({name: values[row] for name, values in out.items()}, replica)
                    yield (done + len(replicas)) / len(wanted)
            done += len(replicas)
        if self.pooled:
            measure(pool, len(wanted))
        blocks, misfit = Layout([]).fitting(blocks)
        outcome.block, outcome.failure = (
            joined(blocks) if blocks else None,
            outcome.failure or misfit,
        )
        return outcome

    def run(self, piece: Piece) -> Outcome:
        """Do the piece without a pause."""
        steps = self.steps(piece)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return end.value

    def _blank_run(self, plan: Plan) -> xr.Dataset:
        parameters = self.grid.parameters(plan)
        attrs = self._attrs[parameters["rule"]] | {
            **{k: v for k, v in parameters.items() if type(v) in (bool, int, float, str)},
            **provenance.parameters(plan.system),
            "initial": plan.initial
            if isinstance(plan.initial, str)
            else plan.initial.attrs["initial"],
            "seed": plan.seed,
        }
        variables = {
            name: (
                plan.dims(name),
                values if self.pooled else values[0],
                {"long_name": plan.long_name(name)},
            )
            for name, values in plan.empty(plan.frames).items()
        }
        coords = {"time": plan.times(0, plan.frames), **plan.coords()}
        return xr.Dataset(variables, coords, provenance.portable(attrs))


def _simulate(
    plan: Plan, backend: Backend, replicas: range, before: int, of: int
) -> Generator[float, None, Arrays]:
    batch = backend.batch(range(replicas[0], replicas[-1] + 1))
    out = plan.arrays(len(replicas), plan.frames)
    while not batch.advance(0, plan.frames, out):
        yield (before + batch.times().sum() / (plan.until or 1)) / of
    return out


def guess_seconds(plan: Plan) -> float:
    """About how long one replica takes. It only decides how the work is cut and shared."""
    system = plan.system
    events = system.particles * (2 * system.D + 2 * rate_across(system) + 1) * plan.until
    return 3e-4 + min(events, 1e30) * (2e-5 if plan.backend == "agents" else 7e-9)
