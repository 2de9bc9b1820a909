"""Make the app's pictures in Chromium: a flock as β goes from 2 to 6, and the brush at work.

python -m scenarios.benchmarks.app_picture
"""

import io
from pathlib import Path

from PIL import Image

from scenarios.benchmarks.app_driver import APP, Tab, chromium, serve

FILE = Path(__file__).parents[2] / "docs" / "images" / "app.gif"
_TIME_PER_STEP, _UNSEEN, _BAR = 2, 138, 70  # the steps before the film, and the title bar's height
_BETAS = [2] * 22 + [3, 4, 5] + [6] * 27


def main() -> None:
    """Film step by step, so that the result does not depend on the machine's speed."""
    frames, size = [], {"width": 1040, "height": 652}
    with serve(*APP) as server, chromium() as browser:
        tab = Tab(browser.new_context(viewport=size), server.url)
        step = tab.page.locator("button", has_text="Step")
        step.evaluate(f"button => {{ for (let k = 0; k < {_UNSEEN}; k++) button.click(); }}")
        for k, beta in enumerate(_BETAS, start=_UNSEEN + 1):
            tab.slider("β").fill(f"{beta:g}")
            step.evaluate("button => button.click()")
            tab.wait_until(k * _TIME_PER_STEP)
            shot = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
            frames.append(shot.crop((0, _BAR, *shot.size)))
        _brush(Tab(browser.new_context(viewport={"width": 1280, "height": 760}), server.url))
    palette = frames[-1].quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    durations = [110] * len(rest) + [1500]
    first.save(FILE, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)
    print(f"{FILE.name}: {len(frames)} frames, {FILE.stat().st_size / 1000:.0f} kB")


def _brush(tab: Tab) -> None:
    tab.page.get_by_text("Follow a few particles").click()
    tab.choose("Preset", "Obstacle")
    tab.wait_for(".aim-map img")
    tab.wait_until(30)
    tab.page.get_by_role("button", name="Obstacle", exact=True).click()
    box, mouse = tab.page.locator(".aim-map .aim-box").bounding_box(), tab.page.mouse
    mouse.move(box["x"] + 0.15 * box["width"], box["y"] + 0.15 * box["height"])
    mouse.down()
    mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.45 * box["height"], steps=10)
    mouse.up()
    tab.wait_until(110)
    shot = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    shot.crop((0, _BAR, *shot.size)).quantize(256, Image.Quantize.FASTOCTREE).save(
        FILE.with_name("app_brush.png"), optimize=True
    )


if __name__ == "__main__":
    main()
