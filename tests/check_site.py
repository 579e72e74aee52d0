"""Loads every built page in Chromium, at a phone's width and with no network.

Usage: python tests/check_site.py _build/html

It fails on an outside request, a script error, unrendered mathematics, a broken link or image, a picture
without alternative text, a page that scrolls sideways or has no notebook, and on a dead menu or search.
"""

import functools
import http.server
import shutil
import sys
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit

from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FAULTS = """async () => {
  await window.MathJax?.startup?.promise;
  const all = (selector) => [...document.querySelectorAll(selector)];
  all("article img").forEach((image) => { image.loading = "eager"; });
  await Promise.allSettled(all("article img").map((image) => image.decode()));
  const faults = [
    ...all("mjx-merror, mjx-assistive-mml [mathcolor=red]").map((e) => "bad mathematics: " + e.textContent),
    ...all("article .math").filter((e) => !e.querySelector("mjx-container"))
      .map((e) => "unrendered: " + e.textContent),
    ...all("article img").filter((e) => !e.naturalWidth).map((e) => "broken image: " + e.src),
    ...all("article img").filter((e) => !e.alt || /\\.png$/.test(e.alt)).map((e) => "no alt text: " + e.src),
  ];
  if (document.documentElement.scrollWidth > innerWidth + 1) faults.push("the page scrolls sideways");
  if (!all("a.btn-download-source-button").some((e) => e.href.endsWith(".ipynb"))) faults.push("no notebook");
  return faults;
}"""


class Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def faults_of(site, browser, origin):
    page, faults = browser.new_page(viewport={"width": 390, "height": 800}), []

    def guard(route):
        if route.request.url.startswith(origin):
            route.continue_()
        else:
            faults.append(f"{page.url}: outside request to {route.request.url}")
            route.abort()

    page.route("**/*", guard)
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(f"{page.url}: script error: {error}"))
    page.on("response", lambda response: response.status >= 400 and faults.append(f"missing: {response.url}"))
    links, anchors = set(), {}
    for path in sorted((site / "chapters").rglob("*.html")):
        name = path.relative_to(site).as_posix()
        page.goto(f"{origin}/{name}")
        faults += [f"{name}: {fault}" for fault in page.evaluate(FAULTS)]
        links |= {
            link
            for link in page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")
            if str(link).startswith(origin)
        }
        anchors[name] = set(page.eval_on_selector_all("[id]", "all => all.map(e => e.id)"))
    for link in map(urlsplit, sorted(links)):
        name = unquote(link.path).lstrip("/")
        if not (site / name).is_file() or (
            link.fragment and name in anchors and unquote(link.fragment) not in anchors[name]
        ):
            faults.append(f"broken link: {link.geturl()}")
    page.locator(".primary-toggle:visible").first.click()
    page.locator("nav.bd-links a:visible").first.wait_for()
    page.goto(f"{origin}/search.html?q=LOMSEC")
    page.locator("#search-results li a").first.wait_for()
    page.wait_for_load_state("networkidle")
    print(f"{len(anchors)} pages and {len(links)} links checked")
    return faults if anchors else ["no pages"]


def main(site):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        sys.exit("Chromium is not on the PATH; on Debian: apt-get install chromium")
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=site))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        faults = faults_of(site, browser, f"http://127.0.0.1:{server.server_port}")
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
