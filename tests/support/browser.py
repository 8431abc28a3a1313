"""Real players in the system's Chromium.

    with chromium() as browser, browser.watch(url, "hls.js", rung=180) as viewing:
        viewing.play(until=1)
        viewing.switch_to(90)
        report = viewing.play()

Keep a browser for one module at most: while Playwright runs, its thread can start no other event loop.
"""

import fcntl
import subprocess
import tarfile
import tempfile
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect, sync_playwright

from tests.support.node import PATIENCE
from tests.support.tools import ROOT, system_tool

expect.set_options(timeout=PATIENCE * 1000)

_LIBRARIES = {
    "hls.js": ("hls.js@1.7.5", "dist/hls.min.js"),
    "dash.js": ("dashjs@5.3.0", "dist/modern/umd/dash.all.min.js"),
}
_FLAGS = (
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # No other host can be reached.
    "--no-proxy-server",
    "--autoplay-policy=no-user-gesture-required",
    "--disable-audio-output",
    "--disable-gpu",
    # A page that Playwright supplies counts as one from the internet, which may not call loopback.
    "--disable-features=LocalNetworkAccessChecks",
)


@dataclass(frozen=True)
class Report:
    """What a viewing has come to so far."""

    ready: bool  # There is a picture for the present time.
    ended: bool
    time: float
    frames: int  # Decoded, whether or not there was time to show them.
    audio_bytes: int  # Decoded.
    heights: list  # Of the picture, one for each change.
    errors: list


class Viewing:
    """One player on one page. It starts paused. Rungs go by their heights."""

    def __init__(self, page):
        self.page = page
        self.responses = []  # Playwright's, as their heads arrive.
        self._page_errors = []
        page.on("response", lambda response: self.responses.append(response))
        page.on("pageerror", lambda error: self._page_errors.append(error.message))

    def play(self, until=None, check=True):
        """Play to the end, or pause once past `until` seconds. With `check`, an error fails the test."""
        self.page.evaluate("viewing.play()")
        self.wait_for("ended" if until is None else f"ended || time >= {until}", check)
        self.page.evaluate("document.querySelector('video').pause()")
        return self.report()

    def seek(self, seconds):
        self.page.evaluate("seconds => viewing.seek(seconds)", seconds)
        return self.wait_for("ready")

    def switch_to(self, height):
        """Keep to this rung from now on, dropping what is buffered of others."""
        self.page.evaluate("height => viewing.player.switchTo(height)", height)

    def rungs(self):
        return sorted(self.page.evaluate("viewing.player.rungs().map(rung => rung.height)"))

    def sources(self, suffix):
        """The path and the `detail` of Cache-Status of each answer whose path ends so."""
        answers = ((urlsplit(each.url).path, each.headers.get("cache-status", "")) for each in self.responses)
        return [
            (path, status.rpartition("detail=")[2].partition(";")[0].strip('"'))
            for path, status in answers
            if path.endswith(suffix)
        ]

    def report(self):
        fields = self.page.evaluate("viewing.report()")
        return Report(**fields | {"errors": fields["errors"] + self._page_errors})

    def wait_for(self, condition, check=True):
        """`condition` is JavaScript on the fields of Report. With `check`, an error fails the test."""
        fields = ", ".join(Report.__annotations__)
        test = f"(({{{fields}}}) => ({condition}) || errors.length * {int(check)})(viewing.report())"
        try:
            self.page.wait_for_function(test, polling=20)
        except BrowserTimeout:
            raise AssertionError(f"gave up waiting for {condition}: {self.report()}") from None
        report = self.report()
        assert not (check and report.errors), report
        return report


class Browser:
    def __init__(self, chromium):
        self._chromium = chromium

    @contextmanager
    def page(self, **options):
        """A page with a cache and connections of its own. It fails the test if it calls another host."""
        urls = []
        with closing(self._chromium.new_context(**options)) as context:
            context.set_default_timeout(PATIENCE * 1000)
            context.on("request", lambda request: urls.append(request.url))
            yield context.new_page()
        assert {urlsplit(url).hostname for url in urls} <= {"127.0.0.1", None}, urls

    @contextmanager
    def watch(self, url, player, *, rate=4, rung=None, adapts=False, site=None):
        """`player` is "hls.js", "dash.js" or "native". The page is on the video's own site, or on `site`.

        With `adapts`, hls.js starts at `rung` and chooses for itself from then on.
        """
        scripts = [] if player == "native" else [_library(*_LIBRARIES[player])]
        home = f"{site or 'http://' + urlsplit(url).netloc}/player.html"
        html = '<link rel="icon" href="data:,"><video width="160"></video>'
        with self.page(viewport={"width": 200, "height": 120}) as page:
            with page.route(home, lambda route: route.fulfill(content_type="text/html", body=html)):
                page.goto(home)
            viewing = Viewing(page)
            for script in [*scripts, Path(__file__).with_name("player.js")]:
                page.add_script_tag(path=script)
            page.evaluate("given => viewing.open(...given)", [player, url, rate, rung, adapts])
            viewing.wait_for("ready", check=not adapts)
            yield viewing


@contextmanager
def chromium():
    program = system_tool("chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=_FLAGS)) as launched,
    ):
        yield Browser(launched)


def _library(package, member):
    """One file of an npm package, fetched once for all workers and later runs."""
    script = ROOT / ".players" / f"{package}.js"
    script.parent.mkdir(exist_ok=True)
    with script.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not script.exists():
            draft = script.with_suffix(".draft")
            draft.write_bytes(_from_npm(package, member))
            draft.rename(script)
    return script


def _from_npm(package, member):
    with tempfile.TemporaryDirectory() as folder:
        command = [system_tool("npm"), "pack", "--loglevel=error", package]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            return archive.extractfile(f"package/{member}").read()
