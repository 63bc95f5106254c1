"""Each kind of page, in a real browser."""

import http.client
import itertools
import json
import shutil
import threading
from pathlib import Path

import pytest
from support import TOYS
from toys import MARKUP

from splitbrain import History, check, run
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


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    store = tmp_path_factory.mktemp("storm")
    runs = (
        run(
            "vr",
            bug="no-force",
            nemesis="kill,partition,clock",
            seed=seed,
            time_limit=8,
            store=store,
        )
        for seed in range(1, 30)
    )
    return next(r for r in runs if "lost-write" in r.anomaly_types and len(r.anomaly_types) > 3)


def in_view(page):
    start, _, end, _ = page.inner_text("#in-view").split()
    return float(start), float(end)


def assert_in_step(page):
    """The charts, the lanes and the history all show the stretch that the page names."""
    (start, end), charts = in_view(page), page.locator("#timeline-charts")
    whole = float(charts.get_attribute("data-duration"))
    for chart in charts.locator(".plot svg").all():
        left, _, width, _ = map(float, chart.get_attribute("viewBox").split())
        assert (left * whole / 100, width * whole / 100) == pytest.approx(
            (start, end - start), abs=0.01
        )
    lane = charts.locator(".track.node").first
    box, strip = lane.bounding_box(), lane.locator(".strip").bounding_box()
    assert (box["x"] - strip["x"]) / strip["width"] * whole == pytest.approx(start, abs=0.01)
    assert box["width"] / strip["width"] * whole == pytest.approx(end - start, abs=0.01)
    rows = [row.split("\t") for row in page.locator("#operations tr").all_inner_texts()]
    assert all(
        float(r[1]) <= end + 0.001 and float(r[1]) + float(r[2]) >= start - 0.001 for r in rows
    )
    return len(rows)


def drag(page, selector, start, end):
    area = page.locator(f"#timeline-charts {selector}").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 5)
    page.mouse.up()


def test_zooming_and_panning_keep_charts_lanes_and_history_in_step(storm, visit):
    page, whole = visit(storm.dir / "report.html"), storm.history[-1].time / 1e9
    assert page.locator("#timeline-charts .name.node").all_inner_texts() == [
        *["n1", "n2", "n3", "n4", "n5"]
    ]
    everything = page.inner_text("#shown")
    page.click("#zoom-in")
    assert in_view(page) == pytest.approx((whole / 4, whole * 3 / 4), abs=0.01)
    assert assert_in_step(page) and page.inner_text("#shown") != everything
    page.click("#pan-earlier")
    drag(page, ".plot", 0.5, 0.75)
    assert in_view(page) == pytest.approx((whole / 4, whole * 3 / 8), abs=0.05)
    drag(page, ".track.node", 0.75, 0.25)
    assert in_view(page)[0] == pytest.approx(whole * 5 / 16, abs=0.05)
    assert_in_step(page)
    page.keyboard.down("Control")
    page.mouse.wheel(0, 200)
    page.keyboard.up("Control")
    page.wait_for_function(f"() => view[1] - view[0] > {whole / 7}")
    assert_in_step(page)
    page.click("#all-times")
    assert page.inner_text("#shown") == everything


def test_the_gravest_anomaly_leads_and_links_to_its_moment(storm, visit):
    page = visit(storm.dir / "report.html")
    assert page.inner_text(".anomaly h3") == "lost-write"
    assert all(name in page.text_content("main") for name in storm.anomaly_types)
    assert page.locator(".anomaly").count() < len(storm.anomaly_types) - 1
    lost = next(each for each in storm.verdict.anomalies if each.type == "lost-write")
    page.click("a.moment")
    page.wait_for_function("() => view !== null")
    start, end = in_view(page)
    assert start < lost.ops[0].time / 1e9 < end < start + 4 and assert_in_step(page)
    final_read = max(op.index for op in lost.ops)
    page.click(f".card a[href='#op-{final_read}']")
    page.wait_for_selector(f"#op-{final_read}.chosen")
    assert in_view(page)[0] > end
    page.click("#zoom-all")
    page.locator(".anomaly-mark").first.dispatch_event("click")
    page.wait_for_url(lambda url: url.endswith("#anomaly-1"))


def test_faults_are_in_words_and_operations_have_their_nodes_and_errors(storm, visit):
    page = visit(storm.dir / "report.html")
    page.fill("#by-process", "nemesis")
    said = page.inner_text("#operations")
    assert "killed" in said and "over: " in said and "{" not in said
    page.fill("#by-process", "")
    page.fill("#by-node", "n2")
    assert set(page.locator("#operations td:nth-child(8)").all_inner_texts()) == {"n2"}
    counts = list(map(int, page.locator("#errors td.number").all_inner_texts()))
    assert counts == sorted(counts, reverse=True)
    assert 0 < sum(counts) <= storm.ops["fail"] + storm.ops["info"]
    shades = [each.bounding_box() for each in page.locator(".plot").first.locator(".shade").all()]
    assert all(a["x"] + a["width"] <= b["x"] + 0.1 for a, b in itertools.pairwise(shades))


def test_a_long_cycle_shows_the_step_that_matters_and_folds_the_rest(cli, visit):
    chain = [[["r", n - 1, [1]], ["append", n, 1]] for n in range(1, 7)]
    calls = [[["append", 0, 1], ["append", "x", 1]], *chain, [["r", 6, [1]], ["r", "x", []]]]
    calls.append([["r", "x", [1]]])
    ops = [
        {"type": kind, "process": process, "f": "txn", "value": steps}
        for kind in ("invoke", "ok")
        for process, steps in enumerate(calls)
    ]
    Path("h.json").write_text(json.dumps(ops))
    cli("check", "h.json", "--report", "out.html")
    lead = visit("out.html").locator(".anomaly").first
    assert (
        lead.locator(".cycle circle:visible").count() == 2 == lead.locator(".card:visible").count()
    )
    assert "by 7 steps" in lead.inner_text() and "missed" in lead.inner_text()
    lead.locator(".steps summary").first.click()
    assert lead.locator(".steps li:visible").count() == 7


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
