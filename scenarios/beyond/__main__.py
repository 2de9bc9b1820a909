"""Run the scenarios that go beyond the paper. The manual has the default size."""

import importlib

from scenarios.beyond import NAMES
from scenarios.paper.study import Study, options

parser = options(__doc__)
parser.add_argument("names", nargs="*", help=f"run only these, of {', '.join(NAMES)}")
chosen = parser.parse_args()
if unknown := set(chosen.names) - set(NAMES):
    parser.error(f"unknown: {', '.join(unknown)}. Valid: {', '.join(NAMES)}.")

chosen.out.mkdir(parents=True, exist_ok=True)
for name in chosen.names or NAMES:
    scenario = importlib.import_module(f"scenarios.beyond.{name}")
    print(*scenario.run(Study(name, chosen.size, chosen.out)), sep="\n")
    print(f"Saved {chosen.out / name}.png", flush=True)
