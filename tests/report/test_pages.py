"""Each kind of page, in a real browser."""

import http.client
import json
import shutil
import threading
from pathlib import Path

import pytest
from support import TOYS
from toys import MARKUP

from splitbrain import History, check
from splitbrain.report.run_page import RunPage
from splitbrain.report.server import server


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Debian's chromium package")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--no-sandbox"])


@pytest.fixture
def visit(browser):
    """Opens a page at a phone's width. No error or request may follow, and nothing sticks out."""
    page, complaints = browser.new_page(viewport={"width": 380, "height": 800}), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda r: r.is_navigation_request() or complaints.append(r.url))

    def open_page(path):
        page.goto(Path(path).resolve().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert page.locator("img").count() == 0
        return page

    yield open_page
    page.close()
    assert complaints == []


def test_a_run_leads_from_an_anomaly_to_its_operations_and_filters(cli, visit):
    cli("run", "--bug", "early-unlock", "--seed", 1, "--test-count", 20, "--time-limit", 6)
    page = visit("store/latest/report.html")
    assert "Invalid" in page.inner_text("h1") and "splitbrain replay" in page.inner_text("header")
    assert page.locator(".cycle circle").count() >= 2 and page.locator(".card mark").count()
    link = page.locator(".card a").first
    link.click()
    assert page.inner_text("tr.chosen td") == link.inner_text()

    def column(number):
        return page.locator(f"#operations td:nth-child({number})").all_inner_texts()

    page.select_option("#by-outcome", "ok")
    page.fill("#by-process", "1")
    assert set(column(4)) == {"1"} and set(column(5)) == {"ok"}
    page.fill("#by-process", "")
    page.fill("#by-key", "2")
    assert column(7) and all('", 2, ' in value for value in column(7))
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_a_shrunk_run_draws_messages_and_keeps_markup_as_text(cli, visit):
    cli("run", f"{TOYS}:Shouts", "--seed", 1, "--time-limit", 1)
    cli("shrink", "store/latest", "--budget", 2)
    page = visit("store/latest/report.html")
    assert "Found missing" in page.text_content("main") and MARKUP in page.text_content("pre.log")
    assert page.locator(".messages .k0").first.evaluate("line => line.style.display") == ""
    page.uncheck("input[data-kind='0']")
    assert page.locator(".messages .k0").first.evaluate("line => line.style.display") == "none"


@pytest.mark.parametrize("f", ["txn", "write"])
def test_anybodys_history_gets_a_page_and_markup_stays_text(cli, visit, f):
    calls = [(f, MARKUP), ("read", MARKUP + "!")]
    if f == "txn":
        calls = [(f, [["append", MARKUP, MARKUP]]), (f, [["r", MARKUP, []]])]
    ops = [
        {"type": kind, "process": 0, "f": g, "value": v, "error": MARKUP}
        for g, v in calls
        for kind in ("invoke", "ok")
    ]
    Path("h.json").write_text(json.dumps(ops))
    done = cli("check", "h.json", "--report", "out.html")
    assert done.code == 1 and "\x1b" not in done.out
    page = visit("out.html")
    assert "<img src=x" in page.inner_text(".anomaly") and "<img src=x" in page.inner_text(
        "#operations"
    )
    assert page.locator(".linearization .stuck").count() == (f == "write")


def test_the_store_leads_to_a_suite_and_on_to_a_run(cli, visit):
    Path("s.toml").write_text(
        f"shrink = false\n[[test]]\nname = {json.dumps(MARKUP)}\n"
        f"system = '{TOYS}:NeverSyncs'\nseeds = 1\ntime-limit = 1"
    )
    assert "\x1b" not in cli("suite", "s.toml").out
    for built in Path("store").rglob("*.html"):
        built.unlink()
    assert cli("report").code == 0
    page = visit("store/index.html")
    page.click("table a")
    page = visit(page.url.removeprefix("file://"))
    assert "Failed" in page.inner_text("h1") and "<img src=x" in page.inner_text(".problem")
    page.click(".problem a")
    assert "Invalid" in page.inner_text("h1")


def test_a_long_history_is_sampled_but_keeps_the_anomalys_operations():
    calls = [[["append", n, 1]] for n in range(12_000)]
    calls[7_777] = [["r", 5, []]]
    ops = [
        {"type": kind, "process": 0, "time": at, "value": steps}
        for at, steps in enumerate(calls)
        for kind in ("invoke", "ok")
    ]
    history = History(ops)
    verdict = check(history)
    html = RunPage("long", {"consistency": verdict}, history).html()
    rows = json.loads(html.partition('id="rows">')[2].partition("</script>")[0])
    assert len(rows) < 5000
    assert "Sampled: one operation in" in html
    assert {op.index for op in verdict.anomalies[0].ops} <= {row[0] for row in rows}


def test_serve_shows_the_store_and_nothing_else(cli, tmp_path):
    cli("run", f"{TOYS}:Single", "--time-limit", 1)
    Path("secret").write_text("secret")
    Path("store/leak").symlink_to(tmp_path / "secret")
    with server(Path("store"), 0) as listening:
        threading.Thread(target=listening.serve_forever, daemon=True).start()

        def status(path, **headers):
            connection = http.client.HTTPConnection(*listening.server_address)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        assert listening.server_address[0] == "127.0.0.1"
        assert status("/") == status("/latest/") == status("/latest/history.jsonl") == 200
        for outside in ("/../secret", "/%2e%2e/secret", "/leak", f"/{tmp_path}/secret", "/%00"):
            assert status(outside) == 404
        assert status("/", Host="elsewhere.example") == 403
        listening.shutdown()
