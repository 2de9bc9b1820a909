"""Writes the scorecard and the gallery from the results that the scenarios left."""

import importlib
import json
import shutil
from collections import Counter
from pathlib import Path

from scenarios.paper import NAMES
from scenarios.paper.claims import AGREES, DIFFERS, TOO_LITTLE

_OPENING = """\
# The paper, reproduced

`make paper` writes this page. It reproduces Benvegnen, Chaté, Krapivsky, Tailleur and Solon,
"Flocking in One Dimension: Asters and Reversals", Phys. Rev. E 106, 054608 (2022), whose
[misprints](misprints.md) are corrected here. The comparison is with its text and captions.

Each figure is one script: `python -m scenarios.paper.NAME --size quick|default|full`. The full size
keeps its work under `output/data`, and goes on from there when it is run again.

## Scorecard

Of {total} claims, {tally}. Errors are one standard error σ.

Each criterion stands in its script. Where the paper gives words and no number, the threshold is our
reading of them, and a margin such as "+ 0.1" allows for a statement that is only approximate. In
flock_shape, phase_diagrams, reduced_model and aster_coarsening, some margins, criteria or
parameters were settled after a trial run, so their agreement is weaker evidence.
"""


def write(results: Path, page: Path) -> None:
    """Write the page, and copy the figures beside it."""
    images = page.parent / "images" / "paper"
    images.mkdir(parents=True, exist_ok=True)
    rows = ["| figure | claim | paper | ours | criterion | verdict |", "|---" * 6 + "|"]
    gallery: list[str] = []
    verdicts: Counter[str] = Counter()
    for name in NAMES:
        result = json.loads((results / f"{name}.json").read_text(encoding="utf-8"))
        text = importlib.import_module(f"scenarios.paper.{name}").__doc__ or ""
        title, _, caption = text.strip().partition("\n\n")
        for claim in result["claims"]:
            verdict = claim["verdict"]
            verdicts[verdict] += 1
            cells = [claim[key] for key in ("what", "paper", "ours", "criterion")]
            marked = verdict if verdict == AGREES else f"**{verdict}**"
            rows.append(f"| [{name}](#{name}) | {' | '.join(map(_plain, cells))} | {marked} |")
        shutil.copyfile(results / f"{name}.png", images / f"{name}.png")
        gallery += [
            f"### {name}",
            f"**{_plain(title)}** Size: {result['size']}.",
            f"![{name}](images/paper/{name}.png)",
            _plain(caption),
        ]
    words = {AGREES: "agree", DIFFERS: "differ", TOO_LITTLE: "have too little data"}
    tally = ", ".join(f"{verdicts[verdict]} {word}" for verdict, word in words.items())
    opening = _OPENING.format(total=verdicts.total(), tally=tally)
    parts = [opening.strip(), "\n".join(rows), "## Gallery", *gallery]
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def _plain(text: str) -> str:
    """Keep Markdown from reading the bars of |m| and the star of δm* as markup."""
    return text.replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")
