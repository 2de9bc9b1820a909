"""Writes the scorecard and the gallery from the results that the scenarios left."""

import importlib
import json
import shutil
from collections import Counter
from pathlib import Path

from scenarios.paper import NAMES
from scenarios.paper.claims import AGREES, DIFFERS, NUMBER, OURS, TOO_LITTLE, WORDS, Claim
from scenarios.paper.differences import WHY

KINDS = {NUMBER: "Claims with a number", WORDS: "Claims in words", OURS: "Our own additions"}
VERDICTS = AGREES, DIFFERS, TOO_LITTLE
_OPENING = """\
# The paper, reproduced

Benvegnen, Chaté, Krapivsky, Tailleur and Solon, "Flocking in One Dimension: Asters and Reversals",
Phys. Rev. E 106, 054608 (2022), held against this package. The comparison is with its text and
captions, less their [misprints](misprints.md). Its figures were not at hand.

{tally}

**Criteria.** σ is one standard error. "= x" means within 3σ of x, with 3σ under a third of x
(of 1, if x is 0). "> x" and "< x" must hold by 3σ, and differ if the reverse does. There are no
margins, so an approximation differs once it is measured well: read [why](#why-rows-differ) before
you count. The criteria were committed before these runs, which have seeds of their own. Where the
paper gives no parameters, smaller trial runs chose them.

**Not tested** are derivations, the limit t → ∞ at T = 0, and what only the figures could settle:
how far the phase boundaries move with L, how Gaussian the peak is, and that ⟨τ⟩ rises more steeply
in β than in D.

`make paper` runs every figure at the size `full` and writes this page, in about an hour and a half
on two cores. It keeps its work under `output/data`, and goes on from there if it is stopped. One
figure is `python -m scenarios.paper.NAME --size quick|default|full`."""


def write(results: Path, page: Path) -> None:
    """Write the page, and copy the figures beside it."""
    images = page.parent / "images" / "paper"
    images.mkdir(parents=True, exist_ok=True)
    rows: list[tuple[str, Claim]] = []
    gallery = ["## Gallery"]
    for name in NAMES:
        result = json.loads((results / f"{name}.json").read_text(encoding="utf-8"))
        rows += [(name, Claim(**claim)) for claim in result["claims"]]
        text = importlib.import_module(f"scenarios.paper.{name}").__doc__ or ""
        title, _, caption = text.strip().partition("\n\n")
        shutil.copyfile(results / f"{name}.png", images / f"{name}.png")
        gallery += [
            f"### {name}",
            f"**{_plain(title)}**",
            f"![{name}](images/paper/{name}.png)",
            _plain(caption),
            f"Size `{result['size']}`: {_plain('; '.join(result['extent']))}.",
        ]
    parts = [_OPENING.format(tally=_tally([claim for _, claim in rows]))]
    for kind, heading in KINDS.items():
        lines = [_row(name, claim) for name, claim in rows if claim.kind == kind]
        parts += [f"## {heading}", _table("figure|claim|ours|criterion|verdict", lines)]
    reasons = [_reason(claim) for _, claim in rows if claim.verdict != AGREES]
    parts += ["## Why rows differ", "\n".join(reasons), *gallery]
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def _tally(claims: list[Claim]) -> str:
    counts = Counter((claim.kind, claim.verdict) for claim in claims)
    lines = [
        [heading, *(str(counts[kind, verdict]) for verdict in VERDICTS)]
        for kind, heading in KINDS.items()
    ]
    return _table("rows|agree|differ|too little data", lines)


def _row(name: str, claim: Claim) -> list[str]:
    verdict = claim.verdict if claim.verdict == AGREES else f"**{claim.verdict}**"
    return [f"[{name}](#{name})", *map(_plain, (claim.what, claim.ours, claim.criterion)), verdict]


def _reason(claim: Claim) -> str:
    cause, evidence = WHY.get(claim.what, ("Not explained", "See its row."))
    return f"- **{_plain(claim.what)}.** {cause}. {_plain(evidence)}"


def _table(header: str, rows: list[list[str]]) -> str:
    names = header.split("|")
    return "\n".join(f"| {' | '.join(row)} |" for row in [names, ["---"] * len(names), *rows])


def _plain(text: str) -> str:
    """Keep Markdown from reading the bars of |m| and the star of δm* as markup."""
    return text.replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")
