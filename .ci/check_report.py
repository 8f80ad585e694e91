"""Opens the pages of `--report` in headless Chromium: users' text must stay text."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from html.parser import HTMLParser
from itertools import product
from pathlib import Path

# If it runs, the root element gets an id.
PAYLOAD = "document.documentElement.id=1"
SCRIPT = f"</title></svg><script>{PAYLOAD}</script>"
GOOD_NAME = f"<img src=x onerror={PAYLOAD}>.fits"
BAD_NAME = f"<svg onload={PAYLOAD}>&amp;.fits"
FRAME = "--amplifiers 4 --spacing 5 --active-columns 40 --rows 100 --columns 160"
BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    " --disable-background-networking --disable-component-update"
)
ACTIVE_TAGS = {"script", "img", "image", "iframe", "object", "embed", "link", "a"}


class Dom(HTMLParser):
    """The elements that the browser built, and the text in each."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.elements: list[tuple[str, dict[str, str | None]]] = []
        self.texts: list[tuple[str, str]] = []
        self.feed(markup)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data: str) -> None:
        if self.elements:
            self.texts.append((self.elements[-1][0], data))

    def holds(self, tag: str, text: str) -> bool:
        return any(tag == found and text in data for found, data in self.texts)

    def ran_the_payload(self) -> bool:
        return "id" in self.elements[0][1]


def require(condition: bool, fault: str) -> None:
    if not condition:
        sys.exit(f"check_report: {fault}")


def open_page(page: Path) -> Dom:
    browser = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    command = [browser, *BROWSER_FLAGS.split()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # It will not start as root otherwise.
    profile = tempfile.mkdtemp(dir=page.parent)
    command += [f"--user-data-dir={profile}", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120)
    return Dom(shown.stdout.decode())


def write_report(program: Path, folder: Path, correction: str) -> Path:
    night = folder / "night"
    night.mkdir(parents=True)
    for seed, (name, value) in enumerate([(GOOD_NAME, SCRIPT), ("b.fits", "<b>")]):
        flags = [*FRAME.split(), f"--seed={seed}", f"--card=MODE={value}"]
        # Only the first shows no peak, so a note names it.
        flags.append(f"--spurious-charge={0.02 * seed}")
        simulate = [str(program), "simulate", str(night / name), *flags]
        subprocess.run(simulate, capture_output=True, check=True)
    (night / BAD_NAME).touch()
    flags = ["night", "--group-by=MODE", "--report=page.html", f"--correction={correction}"]
    run = subprocess.run(
        [program, "estimate", *flags], cwd=folder, capture_output=True, check=False
    )
    require(run.returncode == 1, f"the empty file went unnoticed: {run}")
    return folder / "page.html"


def write_datasheets(program: Path, folder: Path) -> Path:
    """A scan of two cards, so that users' text stands in the maps too."""
    night = folder / "night"
    night.mkdir(parents=True)
    for seed, (mode, volts, light) in enumerate(product([SCRIPT, "<b>"], "12", [0, 0, 900, 900])):
        cards = [f"--card=MODE={mode}", f"--card=VH={volts}", "--card=DATE-OBS=<b>"]
        flags = [*FRAME.split(), f"--seed={seed}", f"--dark-current={light}", *cards]
        simulate = [str(program), "simulate", str(night / f"{seed}{GOOD_NAME}"), *flags]
        subprocess.run(simulate, capture_output=True, check=True)
    (night / BAD_NAME).touch()
    flags = ["night", "--group-by=MODE,VH", "--report=page.html"]
    run = subprocess.run(
        [program, "characterize", *flags], cwd=folder, capture_output=True, check=False
    )
    require(run.returncode == 1, f"the empty file went unnoticed: {run}")
    return folder / "page.html"


def open_inert_page(page: Path, texts: list[tuple[str, str]]) -> Dom:
    """Nothing in it may act, and each of the texts must stand in its kind of element."""
    dom = open_page(page)
    require(not dom.ran_the_payload(), "a user's text ran")
    for tag, attributes in dom.elements:
        require(tag not in ACTIVE_TAGS | {"b"}, f"the page has a <{tag}>")
        for name in attributes:
            is_active = name.startswith("on") or name.endswith(("src", "href"))
            require(not is_active, f"<{tag}> has the attribute {name}")
    for tag, text in texts:
        require(dom.holds(tag, text), f"no <{tag}> holds {text}")
    return dom


def check_text_stays_text(page: Path, in_a_picture: str) -> None:
    texts = [("td", SCRIPT), ("h2", SCRIPT), ("td", GOOD_NAME), ("li", BAD_NAME), ("li", SCRIPT)]
    dom = open_inert_page(page, [*texts, ("text", in_a_picture), ("text", "<b>")])
    pictures = sum(tag == "svg" for tag, _ in dom.elements)
    require(pictures == 6, f"{pictures} pictures, not the curve, the noise and two for each group")


def check_the_policy(page: Path) -> None:
    """A script put in the page must be stopped by its policy, and by nothing else."""
    markup = page.read_text("utf-8").replace("</body>", f"{SCRIPT}</body>")
    page.write_text(markup, "utf-8")
    require(not open_page(page).ran_the_payload(), "the policy lets a script run")
    page.write_text(re.sub("<meta http-equiv.*", "", markup), "utf-8")
    require(open_page(page).ran_the_payload(), "this check cannot see a script run")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the built masccd-cov")
    program = parser.parse_args().program.resolve()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # Only the raw lag scan bears a file's name.
        for correction, title in [("auto", "The overscan's columns"), ("none", GOOD_NAME)]:
            page = write_report(program, Path(folder, correction), correction)
            check_text_stays_text(page, title)
        check_the_policy(page)
        texts = [("th", SCRIPT), ("summary", SCRIPT), ("td", GOOD_NAME), ("li", BAD_NAME)]
        open_inert_page(write_datasheets(program, Path(folder, "scan")), [*texts, ("p", "<b>")])
    print("The report keeps users' text as text, and runs nothing.")


if __name__ == "__main__":
    main()
