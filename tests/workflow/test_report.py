"""The page, in a real browser where there is one, and its figures."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from oracle.figures import write_case
from small import biology, observed_stock, stock

import jaxss as ss
from jaxss.cli import main
from jaxss.stock.assessment.units import spawning_unit

NAMES = '<b>&"x', "$a_b$"
BROWSER = os.environ.get("JAXSS_BROWSER") or next(
    filter(None, map(shutil.which, ("chromium", "chrome", "google-chrome", "msedge"))), None
)
pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    renamed = {"fleets.trawl.name": NAMES[0], "fleets.survey.name": NAMES[1]}
    ss.write(
        ss.change(observed_stock(advice=ss.Advice(forecast=ss.Forecast(3))), renamed), folder / "model" / "model.toml"
    )
    assert (
        main(["diagnose", str(folder / "model"), "--out", str(folder / "out"), "--peels", "1", "--jitters", "4"]) == 0
    )
    return folder / "out"


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path or in JAXSS_BROWSER")
def test_the_page_works_offline_prints_and_keeps_names_as_text(folder):
    from playwright.sync_api import sync_playwright

    depletion, quiet = ss.load(folder).results.depletion.sel(year=2020).item(), ["--disable-background-networking"]
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER, args=quiet).new_context(offline=True).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((folder / "report.html").as_uri())
        assert f"In 2020, spawning output was {100 * depletion:.0f} %" in page.inner_text("#status")
        assert {"Fits to the data", "Forecast", "Retrospective", "Jitter"} <= set(page.locator("h2").all_inner_texts())
        assert all(name in page.inner_text("body") for name in NAMES)
        assert page.locator("b").count() == 0
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) > 15
        assert min(widths) > 800
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert len(page.pdf()) > 100_000
    assert [url for url in requests if not url.startswith("data:")] == [(folder / "report.html").as_uri()]
    assert not complaints


def test_the_page_names_its_stock_and_has_a_reviews_tables(folder):
    fit, page = ss.load(folder), (folder / "report.html").read_text("utf-8")
    assert "<h1>model</h1>" in page
    biomass, error = (x.spawning_biomass.sel(year=2011).item() for x in (fit.results, fit.errors))
    spread = np.exp(1.96 * np.sqrt(np.log(1 + (error / biomass) ** 2)))
    assert f"<td>2011</td><td>{biomass:,.0f} ({biomass / spread:,.0f}\N{EN DASH}{biomass * spread:,.0f})</td>" in page
    recent = fit.tables["catch"].observed[-3:].mean()
    assert f"<td>50 % of recent</td><td>2021</td><td>{recent / 2:.3g}</td>" in page


def test_each_table_and_figure_is_also_a_file_with_its_caption(folder):
    files, page = folder / "report_files", (folder / "report.html").read_text("utf-8")
    captions = pd.read_csv(files / "captions.csv")
    assert {*captions.file, "captions.csv"} == {path.name for path in files.glob("[!.]*")}
    assert captions.file.str.endswith(".png").sum() == page.count("<img ")
    assert all(f"<strong>{label}.</strong>" in page for label in captions.label)
    parameters = pd.read_csv(next(files.glob("*_parameters.csv")), index_col=0)
    assert parameters.loc["recruitment.curve.steepness", ["Value", "Phase"]].tolist() == [0.7, "fixed"]
    assert parameters.loc["log_r0", ["Lower", "Upper"]].tolist() == [4, 12]
    numbers = pd.read_csv(next(files.glob("*_numbers_at_age.csv")), index_col=0)
    assert numbers["0"].to_numpy() == pytest.approx(ss.load(folder).results.recruits.dropna("year").to_numpy())


def test_a_new_fit_leaves_no_old_reports_files_among_its_results(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    assert main(["evaluate", str(folder.parent / "model"), "--out", str(out)]) == 0
    assert not (out / "report_files").exists() and (out / "earlier" / "report_files" / "captions.csv").exists()


@pytest.mark.parametrize(
    ("fecundity", "named", "label"),
    [
        (ss.Fecundity(), "", "Spawning biomass (t)"),
        (ss.Fecundity(1e-5, 3, "length_power"), "", "Spawning biomass (t)"),
        (ss.Fecundity(1e-5, 4, "length_power"), "", "Spawning output (thousands of fecundity units)"),
        (ss.Fecundity(2, 0), "billions of eggs", "Spawning output (billions of eggs)"),
    ],
)
def test_spawning_output_is_in_tonnes_only_where_fecundity_is_weight(fecundity, named, label):
    assert spawning_unit(stock(females=[biology(fecundity=fecundity)], spawning_units=named)).label == label


def test_names_are_not_typeset_as_mathematics(folder):
    from matplotlib.text import Text

    fit = ss.load(folder)
    for figure in (
        ss.plot(fit, "coverage"),
        ss.plot(fit, "selectivity"),
        ss.plot(fit, "index", NAMES[1]),
        ss.plot({NAMES[1]: fit}),
    ):
        assert figure._repr_png_().startswith(b"\x89PNG")
        texts = [text for text in figure.findobj(Text) if NAMES[1] in text.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)


def test_stored_fits_are_compared_on_one_page_and_shown_in_jupyter(folder, tmp_path):
    other = shutil.copytree(folder, tmp_path / "a&b")
    assert main(["report", str(folder), str(other), "--out", str(tmp_path / "both.html")]) == 0
    assert "<th>a&amp;b</th>" in (tmp_path / "both.html").read_text("utf-8")
    fit = ss.load(folder)
    assert "&lt;b&gt;" in fit.model._repr_html_()
    assert "log_r0" in fit._repr_html_()


@pytest.mark.parametrize("name", ["areas_seasons", "compositions", "plain"])
def test_every_kind_of_data_has_a_labelled_figure(name, tmp_path):
    from jaxss.workflow.reports.data_figures import sources

    fit = ss.evaluate(ss.read(*write_case(name, tmp_path)))
    for kind, fleet in dict(list(sources(fit))).items():
        assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in ss.plot(fit, kind, fleet).axes)
    assert ss.residuals(fit).table.osa_sd.notna().all()
