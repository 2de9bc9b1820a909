"""Obstacles from a file: a picture, or the store of a run that had some."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from aim_agents import checks
from aim_agents.tables.counts import MOST_SITES


def read(file: str | os.PathLike[str]) -> NDArray[np.bool_]:
    """A mask for `System`. Each pixel is a site, and one that is darker than mid-grey is blocked.

    The bottom row is lane 0, so that a map of the run looks like the picture.
    """
    if (path := checks.local_path("obstacles", file)).is_dir():
        from aim_agents.storage import load  # zarr is slow to import

        if "obstacles" not in (run := load(path)).coords:
            raise ValueError(f"{path} holds no obstacles. Give a picture, or a run that has some.")
        return run["obstacles"].values
    try:
        with Image.open(path) as picture:
            if picture.width * picture.height > MOST_SITES:
                raise ValueError(f"it has over {MOST_SITES:,} pixels, and each is a site")
            dark = _brightness(ImageOps.exif_transpose(picture))[::-1] < 0.5
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(
            f"obstacles must be a picture such as a PNG, but {path} cannot be used: {error}"
        ) from None
    return dark[0] if len(dark) == 1 else dark


def sizes(mask: NDArray[np.bool_] | None) -> dict[str, int]:
    """The `sites` and `width` that a mask fits."""
    return {} if mask is None else {"sites": mask.shape[-1], "width": mask.size // mask.shape[-1]}


def _brightness(picture: Any) -> NDArray[Any]:
    """From 0 to 1, on white paper."""
    if picture.mode[0] in "IF":  # Pillow would clip these to 8 bits, and not scale them
        values = np.asarray(picture)
        return values / max(values.max(), 1)
    paper = Image.new("RGBA", picture.size, "white")
    return np.asarray(Image.alpha_composite(paper, picture.convert("RGBA")).convert("L")) / 255
