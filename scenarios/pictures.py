"""Draw the manual's pictures: each is the file that the code of its page saves.

python -m scenarios.pictures [PAGE ...]
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot as plt
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
_BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def code_of(page: Path) -> str:
    return "\n".join(_BLOCK.findall(page.read_text("utf-8")))


def pictures_of(page: Path) -> list[str]:
    """The names of the files that the page shows and its code must save."""
    return re.findall(rf"\]\(images/{page.stem}/(\S+)\)", page.read_text("utf-8"))


def run(page: Path) -> None:
    """Run the page's Python, in order, in the current folder."""
    script = Path("page.py").absolute()
    script.write_text(code_of(page), "utf-8")
    with plt.rc_context():
        runpy.run_path(str(script), run_name="page")
    plt.close("all")


def draw(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(page)
        for name in pictures_of(page):
            target = DOCS / "images" / page.stem / name
            target.parent.mkdir(exist_ok=True)
            if target.suffix == ".png":
                with Image.open(name) as image:
                    image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
                        name, optimize=True
                    )
            shutil.copyfile(name, target)


if __name__ == "__main__":
    for each in [DOCS / f"{name}.md" for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        if code_of(each):
            draw(each)
