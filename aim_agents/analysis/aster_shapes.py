"""The mean profile of asters, and how fast their tails decay."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from aim_agents import checks
from aim_agents.analysis.asters import cores, territories
from aim_agents.analysis.averages import ratio_of_means, stated
from aim_agents.analysis.error_bars import warn_if_unknown
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit
from aim_agents.analysis.runs import Array, CheckedRun

_BENT = 0.03  # a change of the exponent that matters
_BLOCK_VALUES = 2**21
_OUTWARDS = np.array([-1, 1])[:, None]


def aster_profile(
    run: xr.Dataset, *, after: float | None = None, threshold: float | None = None, reach: int = 10
) -> xr.Dataset:
    """⟨ρ⟩ and ⟨m⟩ around an aster, averaged over all asters, lanes, frames and replicas.

    A site that is nearer to another aster, or beyond a wall, is left out. Asters below the
    threshold raise the far part of the profile. Errors are those of `time_average`.

    Args:
        run: As in `find_asters`, like `threshold`.
        after: Earlier frames are left out. The default is the middle of the run.
        reach: The number of sites on each side, up to half the ring.

    Returns:
        `rho`, `m`, `rho_error` and `m_error` over `offset`. The core is at ±½.
    """

    def sums(rho: Array, m: Array, own: Array) -> Array:
        fields = np.stack([own, rho * own, m * own], axis=1)
        return np.concatenate([fields[:, :, 0, ::-1], fields[:, :, 1]], axis=-1)

    late = admit(run, "rho", "m", walls=True, after=after, timed=False)
    seen, *fields = np.moveaxis(_sums_by_frame(late, threshold, reach, sums), 2, 0)
    width, variables = seen.shape[-1], {}
    for name, field in zip(("rho", "m"), fields, strict=True):
        ratios = [ratio_of_means(field[..., k], seen[..., k]) for k in range(width)]
        variables[name], variables[f"{name}_error"] = np.transpose(ratios)
    warn_if_unknown(variables["rho"], variables["rho_error"] + variables["m_error"])
    return xr.Dataset(
        {name: ("offset", values) for name, values in variables.items()},
        {"offset": np.arange(width) - (width - 1) / 2},
        late.attrs,
    )


def aster_decay(
    run: xr.Dataset, *, after: float | None = None, threshold: float | None = None, reach: int = 10
) -> Estimate:
    """The exponent μ of asters' tails, from the least-squares fit of ⟨ρᵢ₊₁⟩ = exp(−μ)⟨ρᵢ⟩.

    A tail begins next to the core, whose own site holds visitors from the other side. It ends
    before the first site whose m points away from the aster. The crowded sites dominate the fit, so
    no window needs choosing, and smaller asters nearby do not matter. The arguments are those of
    `aster_profile`.

    So this is the slope next to the core, whereas `theory.aster_tail` gives its limit far away. The
    two agree if particles that cross the core flip within a site. If they flip slowly, as under
    `Glauber` or `Metropolis`, the slope steepens over many sites, and a warning says so.
    """
    reach = checks.whole("reach", reach, low=3)

    def sums(rho: Array, m: Array, own: Array) -> Array:
        tail = np.logical_and.accumulate(own & (m * _OUTWARDS <= 0), axis=-1)[..., 2:]
        return np.stack([rho[..., 1:-1] * tail, rho[..., 2:] * tail], axis=1).sum(axis=2)

    late = admit(run, "rho", "m", walls=True, after=after, timed=False)
    inner, outer = np.moveaxis(_sums_by_frame(late, threshold, reach, sums), 2, 0)
    found, further = _decay(inner, outer), _decay(inner[..., 1:], outer[..., 1:])
    if math.isnan(found.value):
        raise ValueError(
            "The asters have no tails to measure: the second and third sites from their centres "
            "are empty, or belong to others. Lower epsilon, or use a longer or a denser ring."
        )
    # A tail that flattens is meeting the gas, which has little weight in the fit.
    error = math.hypot(found.error, further.error)
    if further.value - found.value > max(3 * error, _BENT * abs(found.value)):
        warnings.warn(
            f"The tail is not exponential from its start: without its first site the exponent is "
            f"{further}, not {found}. theory.aster_tail gives its limit far from the core, which "
            "is higher still. Compare aster_profile with theory.lattice_mean_field instead.",
            stacklevel=2,
        )
    return stated(found)


def _decay(inner: Array, outer: Array) -> Estimate:
    """The fit to pairs of neighbours, over (replica, time, distance). NaN if there are none."""
    weights = inner.mean(axis=(0, 1))
    ratio = ratio_of_means(inner @ weights, outer @ weights)
    return Estimate(math.log(ratio.value), ratio.error / ratio.value)


def _sums_by_frame(
    run: CheckedRun,
    threshold: float | None,
    reach: int,
    measure: Callable[[Array, Array, Array], Array],
) -> Array:
    """`measure`, summed over the asters of each frame: an array over (replica, time, ...).

    It gets ρ, m and whether a site is the aster's own, each over (aster, side, distance).
    """
    length = run.sites.size
    distance = np.arange(min(checks.whole("reach", reach, low=1), (length + 1) // 2))
    nothing = np.zeros((0, 2, len(distance)), np.int64)
    shape = measure(nothing, nothing, nothing > 0).shape[1:]
    frames = run.count * run.times.size
    checks.fits_in_memory(
        8.0 * frames * math.prod(shape),
        f"Measuring asters in {frames:,} frames",
        "Lower `reach`, or select fewer frames.",
    )
    totals, found = np.zeros((frames, *shape)), 0
    step = max(1, _BLOCK_VALUES // len(distance))
    for numbers, rho, m in run.blocks("rho", "m", lanes=True):
        frame, lane, site, room = territories(run, cores(run, threshold, rho, m))
        for some in (slice(k, k + step) for k in range(0, len(site), step)):
            sites = site[some, None, None] + (_OUTWARDS > 0) + _OUTWARDS * distance
            at = frame[some, None, None], lane[some, None, None], sites % length
            own = distance < room.T[some, :, None]
            np.add.at(totals, numbers[frame[some]], measure(rho[at], m[at], own))
        found += len(site)
    if not found:
        raise ValueError(
            f"There is no aster in the frames from t = {run.times[0]:g} on. "
            "Lower `threshold` or `after`, or run at a lower temperature."
        )
    return totals.reshape(-1, run.times.size, *shape)
