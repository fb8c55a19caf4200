"""The page in a real browser, served by a real worker."""

import json
import math

import psutil
import pytest
from selenium.webdriver import Keys

from harness.rig import rmse, until
from tests.processing.test_choices import clicks

MARKUP = '<img src=x onerror="window.ran=1">/?#&'
DAY = 86_400
# Shows two sets of data with the same ranges, and returns the label that the axis then has.
RELABEL = """
const { Chart, line } = await import("./dashboard/chart.js");
const box = document.body.appendChild(document.createElement("div"));
let wanted, written;
const axes = [{ values: (_, splits) => splits.map(() => (written = wanted)) }, {}];
const chart = new Chart(box, 200, { series: [line("y", "model")], scales: { x: { time: false } }, axes });
for (wanted of ["first", "second"]) {
  chart.show([[0, 1], [0, 1]]);
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done))); // The first frame resizes it.
}
chart.remove();
return written;
"""


def text(browser, selector):
    return browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)


def shows(browser, selector, wanted):
    until(lambda: wanted in text(browser, selector), what=f"{wanted!r} in {selector}")


def panels(browser):
    return {panel.get_attribute("id") for panel in browser.find_elements("css selector", "section[id]:not([hidden])")}


def drawn(browser, selector):
    return len(browser.find_elements("css selector", f"{selector} .chart:not(.empty) canvas"))


def assert_nothing_ran_or_failed(browser):
    assert browser.execute_script("return [window.ran, document.querySelectorAll('main img').length]") == [None, 0]
    assert browser.get_log("browser") == []


def watchers(worker):
    return [child for child in psutil.Process(worker.process.pid).children() if "streams.dashboard" in child.cmdline()]


def ended(process):
    """An orphan that has ended is a zombie until init reaps it, which may happen during this call."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ratings_page_shows_the_stream_and_markup_stays_text(rig, ratings, browser, tmp_path):
    titles = tmp_path / "titles.csv"
    titles.write_text("".join(f"{item},<img src=x> film {item}\n" for item in {e["item"] for e in ratings[:3000]}))
    worker = rig.start(item_titles=str(titles))
    odd = [event | {"user": MARKUP} for event in ratings[2990:3000]]
    rig.send([*ratings[:2990], *odd, MARKUP.encode()])
    predictions = rig.predictions(3000)
    assert watchers(worker) == []

    browser.get(worker.url)
    shows(browser, "#events", "3,000")
    shows(browser, "#dead tbody", MARKUP)
    shows(browser, "#advice-list", "<img src=x> film")
    until(lambda: text(browser, "#lag") == "0")
    assert float(text(browser, "#rmse")) == pytest.approx(rmse(predictions), abs=1e-3)
    assert "JSON" in text(browser, "#dead tbody td:nth-child(2)")
    assert panels(browser) == {"person", "advice"}
    until(lambda: drawn(browser, "#person") == 1)

    browser.find_element("css selector", "#choose-person input").send_keys(MARKUP, Keys.ENTER)
    shows(browser, "#person-note", "10 ratings learnt")
    assert text(browser, "#person-id") == MARKUP
    rig.send(ratings[3000:3100])
    shows(browser, "#events", "3,100")
    until(lambda: drawn(browser, "main") == 4)
    assert browser.execute_script(RELABEL) == "second"
    assert_nothing_ran_or_failed(browser)

    browser.set_window_size(500, 900)
    until(lambda: browser.execute_script("return document.documentElement.scrollWidth <= innerWidth"))
    browser.set_window_size(1400, 1000)

    (watcher,) = watchers(worker)
    assert watcher.nice() > psutil.Process(worker.process.pid).nice()
    worker.kill()
    until(lambda: ended(watcher), what="the watcher to end")
    shows(browser, "#status", "no answer")


def test_ticks_page_shows_volatility_under_chosen_prices(rig, browser):
    worker = rig.start(preset="returns")
    symbols = ["USD", "GBP", "CHF", MARKUP]
    rig.send(
        {"symbol": symbol, "price": 10 + math.sin(day * (k + 1)), "timestamp": day * DAY}
        for day in range(100)
        for k, symbol in enumerate(symbols)
    )
    browser.get(f"{worker.url}/#id=USD")
    shows(browser, "#events", "400")
    browser.find_element("css selector", "#add-symbol input").send_keys(MARKUP, Keys.ENTER)
    shows(browser, "#symbol-list", MARKUP)
    until(lambda: drawn(browser, "#symbols") == 4)
    assert "last price" in text(browser, "#rmse-note")
    assert panels(browser) == {"symbols", "correlations"}
    shows(browser, "#correlation-table", MARKUP)
    assert text(browser, "#correlation-table td") == "1.00"
    assert text(browser, "#outside-99").endswith("%")
    browser.find_element("css selector", "[aria-label='Remove USD']").click()
    until(lambda: "USD" not in text(browser, "#symbol-list"))
    assert_nothing_ran_or_failed(browser)


def test_answers_page_needs_the_token_and_refuses_bad_parameters(rig, browser):
    worker = rig.start(preset="answers", scale=None, http_token="open-sesame")
    rig.send({"user": "ada", "item": f"q{k}", "correct": k % 3 > 0, "timestamp": k} for k in range(60))
    assert [worker.request(path)[0] for path in ("/", "/dashboard/snapshot", "/dashboard/page.js")] == [401] * 3
    browser.get(worker.url.replace("//", "//any:open-sesame@"))
    shows(browser, "#person-note", "60 answers learnt")
    (watcher,) = watchers(worker)
    assert "open-sesame" not in json.dumps([watcher.cmdline(), watcher.environ()])

    token = {"Authorization": "Bearer open-sesame"}
    for query in ("id=" + "x" * 300, "&".join(f"id={k}" for k in range(7))):
        status, body = worker.request(f"/dashboard/snapshot?{query}", headers=token)
        assert (status, b"parameter id" in body) == (400, True)
    assert worker.request("/dashboard/..%2Froutes.py", headers=token)[0] == 404
    assert worker.stop() == 0
    assert not watcher.is_running()


def test_matches_page_follows_a_side_and_recommends_nothing(rig, browser):
    worker = rig.start(preset="matches", scale=None)
    rig.send({"home": f"side {k % 7}", "away": MARKUP, "outcome": k % 3 / 2, "timestamp": k * DAY} for k in range(60))
    rig.predictions(60)
    browser.get(worker.url)
    shows(browser, "#person-note", "60 matches learnt")
    assert text(browser, "#person-id") == MARKUP
    assert not panels(browser) & {"advice", "symbols"}
    assert_nothing_ran_or_failed(browser)


def test_clicks_page_shows_a_visitors_items_the_reasons_and_what_is_popular(rig, browser):
    worker = rig.start(preset="interactions", scale=None)
    rig.send([{"item": 7, "title": MARKUP}], topic=rig.topic("items"))
    rig.send([*(events := clicks()), events[-1] | {"user": "visitor", "item": 7}])
    browser.get(f"{worker.url}/#id=visitor")
    shows(browser, "#recent-list", MARKUP)
    shows(browser, "#advice-list li", f"because of {MARKUP}")
    until(lambda: len(browser.find_elements("css selector", "#popular-list li")) == 10)
    until(lambda: drawn(browser, "#hits") == 1)
    assert panels(browser) == {"hits", "person", "advice", "popular"}
    assert_nothing_ran_or_failed(browser)
