"""check_page.py BLUEPICK [SCREENSHOT]: drives the reports in headless Chromium and checks what they paint."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import OpenEXR
from playwright.sync_api import sync_playwright

HOSTILE = "</script><script>throw 1</script><b>"
PIXELS = """() => { const c = element('picture');
    return [c.height, c.width, [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]]; }"""


def picture(page):
    height, width, values = page.evaluate(PIXELS)
    return np.array(values, float).reshape(height, width, 4)[..., :3]


def light(levels):
    return np.where(levels < 10.3, levels / 255 / 12.92, ((levels / 255 + 0.055) / 1.055) ** 2.4)


def choose(page, **controls):
    for name, value in controls.items():
        control = page.locator(f"#{name}")
        if isinstance(value, bool):
            control.set_checked(value)
        elif isinstance(value, str):
            control.select_option(label=value)
        else:
            control.fill(str(value))
    page.evaluate("load()")
    return picture(page)


def watch(page):
    """A list that collects the page's errors, and anything that it tries to fetch."""
    problems = []

    def fetched(request):
        if not request.url.startswith("data:") and not request.is_navigation_request():
            problems.append(request.url)

    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.extend([message.text] * (message.type == "error")))
    page.on("request", fetched)
    return problems


def check_comparison(page):
    start = page.input_value("#frame")
    page.wait_for_function(f"element('frame').value !== '{start}'")
    # At 5 frames a second, 800 ms show four frames more. The fake clock paints every 16 ms, and only a span that is a
    # whole number of both periods gives the same count wherever it begins.
    page.clock.install()
    page.fill("#fps", "5")
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
    page.clock.run_for(1000)
    start = int(page.input_value("#frame"))
    page.clock.run_for(800)
    assert (int(page.input_value("#frame")) - start) % 16 == 4
    page.clock.resume()

    truth = choose(page, left="white noise", right="reference", frame=12, wipe=0)
    noisy, split = choose(page, wipe=1), choose(page, wipe=0.5)
    assert page.inner_text("#play") == "Play" and 30 < truth.mean() < 220
    assert (split[:, :23] == noisy[:, :23]).all() and (split[:, 25:] == truth[:, 25:]).all()
    raw = np.abs(noisy - truth).mean()
    assert np.abs(choose(page, filtered=True, wipe=1) - choose(page, wipe=0)).mean() < 0.75 * raw
    assert choose(page, filtered=False, exposure=-2).mean() < 0.7 * truth.mean()
    # At the same exposure, Reinhard's curve takes x to x / (1 + x).
    linear, curved = (light(choose(page, exposure=1, curve=curve)) for curve in ("clip", "reinhard"))
    assert np.abs(curved - linear / (1 + linear))[linear < 0.95].max() < 0.01
    choose(page, zoom=5, exposure=0, curve="linear")
    assert page.locator("#picture").bounding_box()["width"] == 5 * 48
    page.locator("#picture").click(position={"x": 60, "y": 20})
    assert abs(float(page.input_value("#wipe")) - 0.25) < 0.02

    through_taa = choose(page, view="terrace, 2D, TAA 0.2", wipe=1)
    assert np.abs(through_taa - truth).mean() < 0.75 * raw
    assert page.locator("table:visible caption").all_inner_texts() == ["terrace, 2D, TAA 0.2"]
    choose(page, right="subset, automatic guide", wipe=0.5)
    assert page.locator("#spectra img").count() == 4
    assert page.locator("#plot polyline").count() == page.locator("table:visible tbody tr").count() == 11


def check_no_reference(page):
    """A blend of dim light groups on a matte."""
    assert (page.input_value("#left"), page.input_value("#right")) == ("mean of the candidates", "blend")
    assert "samples look like about" in page.inner_text("header") and not page.locator("table:visible").count()
    assert page.locator("#layer option").all_inner_texts() == ["picture", "alpha", "fill", "key"]
    mean, blend = choose(page, frame=3, wipe=1), choose(page, wipe=0)
    assert 0.12 < np.median(light(blend[:, 16:])) < 0.25
    assert blend[:, 20:].std(axis=(0, 1)).max() < 0.5 * mean[:, 20:].std(axis=(0, 1)).min()
    key, fill = (light(choose(page, layer=name)) for name in ("key", "fill"))
    assert key[:, 20:, 0].mean() > 2 * fill[:, 20:, 0].mean() and np.abs(key + fill - light(blend)).max() < 0.02
    alpha = choose(page, layer="alpha")
    assert alpha[:, :8].max() < 30 and alpha[:, 20:].min() > 245


def write_light_groups(folder):
    random = np.random.default_rng(1)
    alpha = np.tile(np.arange(48) >= 12, (32, 1)).astype(np.float32)
    for frame in range(12):
        channels = {}
        for index in range(6):
            channels[f"c{index}.A"] = alpha
            for letter, share in zip("RGB", (0.8, 0.5, 0.2), strict=True):
                key, fill = 0.002 * alpha * random.exponential([[[share]], [[1 - share]]], (2, 32, 48))
                channels |= {f"c{index}{name}.{letter}": values.astype(np.float32)
                             for name, values in [("", key + fill), (".key", key), (".fill", fill)]}  # fmt: skip
        OpenEXR.File({}, channels).write(str(folder / f"groups.{frame}.exr"))


def main():
    bluepick = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as work, sync_playwright() as playwright:

        def run(words, *more):
            subprocess.run([bluepick, *words.split(), *more, "-q"], cwd=work, check=True, stdout=subprocess.DEVNULL)

        run("compare terrace --dims 2 --size 48x36 --frames 16 --converged 64 --effort fast -o all")
        run("render room --size 33x20 --frames 3 -o c/c.#.exr")
        run("render room --size 33x20 --frames 3 --converged 16 -o r/r.#.exr")
        run("optimize c -o o/o.#.exr --report picked.html --view reinhard --exposure 1.3")
        curve = (np.linspace(0, 16, 4096) / np.linspace(1, 17, 4096))[:, None].repeat(3, 1)
        codes = np.where(curve < 0.0031308, 12.92 * curve, 1.055 * curve ** (1 / 2.4) - 0.055)
        np.savetxt(Path(work, "view.cube"), codes, header="LUT_1D_SIZE 4096\nLUT_1D_INPUT_RANGE 0 16", comments="")
        run("evaluate o --reference r --report table.html --view view.cube --exposure 1.3")
        run("evaluate r --reference r --report exact.html")
        run("compare --reference r -o own --sequence", f"{HOSTILE}=o")
        write_light_groups(Path(work))
        run("optimize groups.#.exr --pick blend --follow key --follow fill --estimate -o g/o.#.exr --report alone.html")

        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for name in ["picked.html", "table.html", "alone.html", "exact.html", "own/compare.html", "all/compare.html"]:
            page = browser.new_page(viewport={"width": 1400, "height": 1100})
            problems = watch(page)
            page.goto(Path(work, name).as_uri())
            page.evaluate("ready")
            assert picture(page).std() > 5, name
            if name == "picked.html":
                assert (page.input_value("#curve"), page.input_value("#exposure")) == ("reinhard", "1.3")
                assert (page.input_value("#left"), page.input_value("#right")) == ("mean of the candidates", "picks")
            if name == "table.html":
                assert page.input_value("#curve") == "table"
                assert abs(choose(page, frame=1) - choose(page, curve="reinhard")).mean() < 1.5
            if name == "alone.html":
                check_no_reference(page)
            if name.startswith("own"):
                assert page.locator("td").first.inner_text() == HOSTILE
            if name.startswith("all"):
                check_comparison(page)
            assert not problems, problems
        if len(sys.argv) > 2:
            page.screenshot(path=sys.argv[2], full_page=True)
    print("the reports work in Chromium")


if __name__ == "__main__":
    main()
