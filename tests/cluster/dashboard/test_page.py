import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest

import hmmflow
from tests.cases import cheap_case
from tests.cluster.running import RATE, Running, sleepy_case, wait_until

NAME = '<img src=x onerror="document.title=1"> & </script>'


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.mark.slow
def test_a_browser_sees_the_page_change_during_a_run(tmp_path, browser):
    page, requests, errors = browser.new_page(), [], []
    page.set_default_timeout(90_000)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    case = sleepy_case(tmp_path, 0.07, name=NAME)
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        url = run.until(lambda: re.search(r"Dashboard: (\S+)\n", run.log))[1]
        page.goto(url)
        page.wait_for_selector("#pending progress")
        assert page.inner_text("h1") == NAME
        assert page.locator("img, circle").count() == 0

        page.wait_for_selector("circle.sample")
        page.wait_for_selector("polygon.band[points*=',']")
        early = page.locator("circle.sample").count(), page.get_attribute(".law", "points")
        page.get_by_text("The solver waits for the law to reach rate").wait_for()
        assert "newton, step" in page.inner_text("#facts")
        assert page.locator("circle.sample").count() > early[0]
        assert page.locator("line.bar").count() > early[0]
        assert page.get_attribute(".law", "points") != early[1]

        with urlopen(url.replace("hmmflow", "status")) as dasks_own:
            assert '<a href="hmmflow">' in dasks_own.read().decode()
        run.kill_group()
        page.get_by_text("No connection").wait_for()
    assert errors == []
    assert all(request.startswith(url) for request in requests)


def test_a_users_own_client_gets_the_page_while_the_run_lasts(tmp_path, client):
    def shown():
        with urlopen(client.dashboard_link.replace("status", "hmmflow.json")) as reply:
            return json.load(reply)

    case = cheap_case(seconds_per_block=0.03) | {"name": NAME}
    with ThreadPoolExecutor() as threads:
        run = threads.submit(hmmflow.sample, case, [RATE], store=tmp_path, client=client)
        wait_until(lambda: any(client.processing().values()))
        assert (shown()["name"], shown()["status"]) == (NAME, "running")
        run.result()
    assert list(shown()) == ["unavailable"]


def test_a_scheduler_that_runs_no_code_still_runs_samples(tmp_path, client, monkeypatch, caplog):
    monkeypatch.setattr(client.cluster.scheduler, "blocked_handlers", ["run_function"])
    with caplog.at_level("INFO", "hmmflow"):
        result = hmmflow.sample(cheap_case(), [RATE], store=tmp_path, client=client)
    assert result.summary["status"] == "complete"
    assert "hmmflow status --watch" in caplog.text
    assert f"Dashboard: {client.dashboard_link}" in caplog.text


@pytest.mark.slow
def test_the_first_round_shows_its_samples_and_the_time_left(tmp_path, browser):
    page = browser.new_page()
    page.set_default_timeout(90_000)
    with Running("train", sleepy_case(tmp_path, 0.1), "--store", tmp_path / "s.zarr") as run:
        page.goto(run.until(lambda: re.search(r"Dashboard: (\S+)\n", run.log))[1])
        page.wait_for_selector("circle.replica")
        facts = page.inner_text("#facts")
        assert page.locator("circle.sample").count() == 0 and "none yet" in facts
        assert re.search(
            r"Work left\s+\S+ particle steps\s+Time left in this round\s+about 0:00:", facts
        )
        assert re.search(r"\t[01]\t[12]\.\d+ ± 0\.\d+", page.inner_text("#finished"))


@pytest.mark.slow
def test_a_study_has_a_page_of_its_points_and_each_has_its_own(tmp_path, browser):
    page, errors = browser.new_page(), []
    page.set_default_timeout(90_000)
    page.on("pageerror", lambda error: errors.append(error))
    together = {"label": [NAME, *map(str, range(59))], "md": {"seed": list(range(60))}}
    case = sleepy_case(tmp_path, 0.02, study={"rates": [RATE], "together": together})
    with Running("study", case, "--store", tmp_path / "s.zarr") as run:
        page.goto(run.until(lambda: re.search(r"Dashboard: (\S+)\n", run.log))[1])
        page.locator("#points tr").nth(1).get_by_text("complete").wait_for()
        first = page.locator("#points tr").nth(1).inner_text()
        assert NAME in first and "±" in first and page.locator("img").count() == 0
        assert page.locator("#points tr").count() == 51 and "of 60" in page.inner_text("#facts")
        page.get_by_text("Next").click()
        page.get_by_text("Page 2 of 2").wait_for()
        assert page.locator("#points tr").count() == 11
        page.get_by_text("Previous").click()
        page.get_by_role("link", name="1", exact=True).click()
        page.wait_for_selector("circle.sample")
        assert NAME in page.inner_text("h1") and page.is_visible("#back")
    assert errors == []
