"""Draw the pictures of docs/recipes.md, by running the code on that page."""

import re
from pathlib import Path
from typing import Any

from matplotlib import pyplot as plt

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"
RECIPE = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^]]*\]\((\S+)\))?", re.MULTILINE | re.DOTALL)


def main() -> None:
    names: dict[str, Any] = {}
    for code, picture in RECIPE.findall(PAGE.read_text("utf-8")):
        exec(code, names)
        if picture:
            figure = plt.gcf()
            figure.set_size_inches(6, 2.8)
            figure.savefig(PAGE.parent / picture, dpi=90, bbox_inches="tight")
            plt.close(figure)


if __name__ == "__main__":
    main()
