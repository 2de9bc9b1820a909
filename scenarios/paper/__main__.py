"""Run every scenario, and write the scorecard and the gallery to docs/paper.md."""

import importlib
from pathlib import Path

from scenarios.paper import NAMES, page
from scenarios.paper.study import options, perform

DOCS = Path(__file__).parents[2] / "docs"

parser = options(__doc__)
parser.add_argument("names", nargs="*", help="run only these, and keep the others' last results")
parser.add_argument("--page", type=Path, default=DOCS / "paper.md")
chosen = parser.parse_args()
if unknown := set(chosen.names) - set(NAMES):
    parser.error(f"unknown: {', '.join(unknown)}. Valid: {', '.join(NAMES)}.")

for name in chosen.names or NAMES:
    perform(importlib.import_module(f"scenarios.paper.{name}").run, chosen.size, chosen.out)
if missing := [name for name in NAMES if not (chosen.out / f"{name}.json").exists()]:
    print(f"{chosen.page} is not written until these have run too: {' '.join(missing)}")
else:
    page.write(chosen.out, chosen.page)
    print(f"Wrote {chosen.page}")
