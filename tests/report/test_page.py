import json
import shutil
import tomllib
from types import SimpleNamespace

import pytest

import hmmflow
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.data import Data
from hmmflow.conditions import Condition, StatePoint
from hmmflow.report.pages.case import _toml_lines
from hmmflow.wording import combined, with_error
from hmmflow.workflow.run.rheometer import rheometer
from tests.cases import cheap_case
from tests.report.runs import HOSTILE_NAME, cli, newtonian_couette, sections


@pytest.fixture(scope="module")
def page(channel, tmp_path_factory):
    return channel.report(tmp_path_factory.mktemp("page") / "report.html")


def test_the_page_gives_the_runs_numbers(channel, page):
    text, summary = sections(page), channel.summary
    closure, flow = summary["closure"], summary["flow"]
    at_rest = with_error(closure["zero_shear_viscosity"], closure["zero_shear_viscosity_error"])
    assert at_rest in text["summary"] and "Pa s" in text["summary"]
    error = combined(flow["flow_rates_error"]["outlet"], flow["flow_rates_mesh_error"]["outlet"])
    outflow = with_error(flow["flow_rates"]["outlet"], error)
    assert outflow in text["flow"] and "m²/s" in text["flow"]
    assert "on demand" in text["refinement"]
    assert text["assumptions"].count("holds") == 4
    assert hmmflow.__version__ in text["versions"]


@pytest.mark.slow
def test_the_page_needs_no_network_and_a_name_stays_text(page):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        tab = browser.new_context(offline=True, viewport={"width": 420, "height": 800}).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.goto(page.as_uri())
        assert tab.title() == tab.inner_text("h1") == HOSTILE_NAME
        assert tab.locator("b, script").count() == 0
        assert tomllib.loads(tab.locator("pre").first.inner_text())["name"] == HOSTILE_NAME
        widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 4 and min(widths) > 500
        assert tab.evaluate("document.documentElement.scrollWidth") <= 420
        assert tab.evaluate("[...document.links].every(a => document.querySelector(a.hash))")
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
    assert not complaints


@pytest.mark.slow
def test_failing_assumptions_and_every_warning_are_shown(tmp_path):
    fluid = {"model": "carreau", "viscosity": 1, "relaxation_time": 5, "index": 0.6}
    flow = {"kind": "cavity", "cells": [3, 3]}
    result = hmmflow.run({"fluid": fluid, "flow": flow}, store=tmp_path / "s.zarr")
    text = sections(result.report(tmp_path / "r.html"))
    assert text["assumptions"].count("fails") == 2
    assert len(result.warnings) == 3, "the third is about the lid's singular force"
    assert all(warning in text["warnings"] for warning in result.warnings)
    assert "samples" not in text


def test_a_table_fluids_page_is_in_si_and_goes_beside_the_store(tmp_path):
    source = tmp_path / "<i>.csv"
    source.write_text("rate (1/s),viscosity (mPa s)\n1,50\n2,49\n5,44\n10,37\n30,25\n")
    hmmflow.train({"fluid": {"model": "table", "file": source}}, store=tmp_path / "oil.zarr")
    reply = json.loads(cli("report", tmp_path / "oil.zarr", "--json").stdout)
    assert reply == {"report": str(tmp_path / "oil.html")}
    text = sections(tmp_path / "oil.html")
    assert "30 1/s" in text["summary"]
    assert "<i>.csv" in text["stress-law"]


def test_a_failed_run_shows_its_cause_and_the_samples_that_it_has(tmp_path, client):
    with pytest.raises(hmmflow.SampleError):
        hmmflow.sample(cheap_case(blows_up_at=2.0), [1, 2], store=tmp_path / "s", client=client)
    text = sections(hmmflow.load(tmp_path / "s").report(tmp_path / "r.html"))
    assert "The particles overlap" in text["warnings"]
    assert {"samples", "stress-law"} <= text.keys()


def test_a_run_that_has_only_its_case_says_how_to_continue(channel, tmp_path):
    store = shutil.copytree(channel.store, tmp_path / "s.zarr")
    for part in ("result", "flow", "law", "ledger", "measurements", "progress"):
        shutil.rmtree(store / "runs" / channel.summary["run"] / part)
    text = sections(hmmflow.load(store).report(tmp_path / "r.html"))
    assert "hmmflow resume" in text["warnings"]


@pytest.mark.slow
def test_damaged_samples_cost_only_the_sections_that_read_them(channel, tmp_path):
    store = shutil.copytree(channel.store, tmp_path / "s.zarr")
    shutil.rmtree(next(store.glob("samples/*/rate0.5_replica0")))
    text = sections(hmmflow.load(store).report(tmp_path / "r.html"))
    assert [name for name in text if "damaged" in text[name]] == ["assumptions", "observables"]


@pytest.mark.slow
def test_an_unsteady_flow_and_a_fluid_at_rest_have_pages(tmp_path):
    for flow, state in (({"end_time": 0.1}, "at time 0.1"), ({"wall_velocity": 0}, "steady")):
        result = hmmflow.run(newtonian_couette(**flow), store=tmp_path / "s.zarr")
        assert state in sections(result.report(tmp_path / "r.html"))["flow"]


def test_the_listed_case_is_toml():
    tables = {"name": 'a\n"b"', "flow": {"boundary": {"left wall": {"velocity": ["4*y", 0]}}}}
    assert tomllib.loads("\n".join(_toml_lines(tables))) == tables


def test_a_report_is_only_written_as_html(channel, tmp_path):
    assert cli("report", channel.store, "--to", tmp_path / "case.toml").exit_code == 2


def test_the_start_up_panel_shows_no_sample_of_another_state():
    law = ViscoelasticLaw((OldroydBMode(1.0, 1.0),), valid_rate=1.0)
    hot = Condition(4.0, state=StatePoint(2.0, 1.0))
    assert hot.is_start_up
    data = Data({hot: SimpleNamespace(condition=hot, rate=hot.rate, transient=object())})
    (curve,) = rheometer(law, data)[3]["curves"]
    assert curve["samples"]["x"] == []
