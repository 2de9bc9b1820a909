"""How a scenario is run: at which size, and where its figure, its claims and its data go.

A scenario is a module with a docstring (a title line, then a caption) and a function
`run(study) -> list[Claim]` that calls `study.save(figure)` once, and says how large its runs were.
"""

import argparse
import dataclasses
import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import aim_agents as aim
from scenarios.paper.claims import Claim

SIZES = ("quick", "default", "full")
T = TypeVar("T")


@dataclass(frozen=True)
class Study:
    """One scenario at one size."""

    name: str
    size: str
    folder: Path
    extent: list[str] = field(default_factory=list)

    def pick(self, *, quick: T, default: T, full: T) -> T:
        """The value for this size."""
        return {"quick": quick, "default": default, "full": full}[self.size]

    def say(self, extent: str) -> None:
        """Note for the page how large the runs are."""
        self.extent.append(extent)

    def seed(self, *key: object) -> int:
        """A seed that no other scenario or size has, so that a trial run shares no data."""
        return _digest(self.name, self.size, key)

    def store(self, *key: object) -> Path | None:
        """Where to keep the work that `key` describes. Only the full size keeps any."""
        if self.size != "full":
            return None
        return self.folder / "data" / f"{self.name}-{_digest(key):012x}.zarr"

    def simulate(
        self, system: aim.System, until: float, every: float, **options: Any
    ) -> xr.Dataset:
        """`aim.simulate`. At full size it goes to a store, and goes on from one that is there."""
        key = {k: getattr(v, "tolist", lambda v=v: v)() for k, v in options.items()}
        store = self.store(system, every, sorted(key.items()))
        if store and store.exists():
            return aim.resume(store, until)
        return aim.simulate(system, until, every, store=store, **options)

    def keep(self, compute: Callable[[], xr.Dataset], *key: object) -> xr.Dataset:
        """`compute()`. At full size the result is kept under `key`, and not computed again."""
        store = self.store(*key)
        if store is None:
            return compute()
        if not store.exists():
            draft = store.with_suffix(".draft")
            compute().to_zarr(draft, mode="w", consolidated=False)
            draft.rename(store)
        return xr.load_dataset(store, engine="zarr", consolidated=False)

    def save(self, figure: Figure) -> None:
        """Write the figure as a small PNG."""
        file = self.folder / f"{self.name}.png"
        figure.savefig(file, dpi=100)
        plt.close(figure)
        with Image.open(file) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(file, optimize=True)


def _digest(*key: object) -> int:
    return int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16)


def perform(run: Callable[[Study], list[Claim]], size: str, folder: Path) -> list[Claim]:
    """Run a scenario, and leave its figure and its claims in `folder`."""
    name = Path(run.__code__.co_filename).stem
    folder.mkdir(parents=True, exist_ok=True)
    began = time.process_time()
    claims = run(study := Study(name, size, folder))
    seconds = round(time.process_time() - began)
    rows = [dataclasses.asdict(claim) for claim in claims]
    result = json.dumps({"size": size, "extent": study.extent, "claims": rows}, ensure_ascii=False)
    (folder / f"{name}.json").write_text(result, encoding="utf-8")
    for claim in claims:
        print(f"{claim.verdict:>15}  {claim.what}. {claim.ours} ({claim.criterion})")
    print(f"Saved {folder / name}.png after {seconds} s of CPU time", flush=True)
    return claims


def options(description: str | None) -> argparse.ArgumentParser:
    """The flags that every scenario takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", choices=SIZES, default="default")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder to write to")
    return parser


def main(run: Callable[[Study], list[Claim]]) -> None:
    """A scenario's command line."""
    chosen = options(run.__globals__["__doc__"]).parse_args()
    perform(run, chosen.size, chosen.out)
