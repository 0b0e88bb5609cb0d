import os
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date

import pytest

import napari_graphwire as gw
from napari_graphwire.report.methods import methods_text
from napari_graphwire.review.setting_words import change_text
from napari_graphwire.simulate.micrographs import simulate_micrographs

TITLES = ("2D classes", "View distribution", "Findings", "surface", "Fourier shell")
PROBE = """<script>addEventListener("load", () => { document.title = "drawn " +
[...document.images].filter(i => i.naturalWidth > 0 && i.clientWidth > 100).length + " wide " +
(document.documentElement.scrollWidth > innerWidth) })</script>"""


def test_the_report_has_the_classes_the_views_the_findings_and_the_map(mixture_result):
    page = (mixture_result / "report.html").read_text()
    assert all(title in page for title in TITLES)
    assert re.search("<figure>((?!</figure>).)*The sample is a mixture", page)


def words_of(folder):
    page = (folder / "report.html").read_text("utf-8")
    return " ".join(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def test_the_answer_comes_first_and_the_graph_and_the_settings_last(mixture_result):
    run, words = gw.load_run(mixture_result), words_of(mixture_result)
    resolution = f"{run.field_of_view / run.resolution_shell:.1f} Å"
    trusted = f"{len(gw.select_particles(run, 0.5)):,} trusted"
    parts = "Written on", "s surface", "Reliable.", resolution, "Symmetry", trusted, "Findings"
    parts += "2D classes", "Fourier shell", "View distribution", "methods", "Edges per", "Settings"
    places = [words.index(part) for part in parts]
    assert places == sorted(places) and not re.search("None|→|nan", words)
    written = date.fromisoformat(re.search(r"Written on ([\d-]+)", words)[1])
    assert 0 <= (date.today() - written).days <= 1


def test_the_methods_claim_no_resolution_for_a_map_that_is_not_reliable(mixture_result):
    run = gw.load_run(mixture_result)
    assert f"{run.field_of_view / run.resolution_shell:.1f} Å" in methods_text(run)
    assert "ab initio" in methods_text(run) and "hand was not determined" in methods_text(run)
    text = methods_text(replace(run, orientation=replace(run.orientation, reliable=False)))
    assert "no resolution is claimed" in text and "Its resolution" not in text


def test_no_change_of_a_setting_is_told_in_pythons_words():
    assert change_text("map_box", None, "full") == "extended to full size"
    for name, field in gw.Settings.model_fields.items():
        for pair in ((field.default, 2), (2, field.default)):
            assert not re.search("None|True|False|_", change_text(name, *pair))


def test_a_run_from_micrographs_shows_one_and_what_was_left_out(molecule, tmp_path):
    star = simulate_micrographs(molecule, 5.0, tmp_path / "grid", count=4, size=520, snr=0.6)
    how = {"working_box": 24, "neighbors": 15, "refine": False, "exclude_micrographs": [3]}
    ctf = gw.run_job(star, tmp_path / "result", **how).picking.ctf
    words = words_of(tmp_path / "result")
    defocus = (ctf.defocus_u_angstrom + ctf.defocus_v_angstrom)[:3] / 2e4
    assert f"From {defocus.min():.2f} to {defocus.max():.2f} µm" in words
    assert re.search(r"micrograph_00[123].mrc +\d+ picks.*Its spectrum", words)
    assert re.search("micrograph_004.mrc +You excluded it", words) and "could not" not in words


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_draws_every_picture_within_the_page(mixture_result, tmp_path):
    page = (mixture_result / "report.html").read_text()
    (tmp_path / "report.html").write_text(page.replace("</body>", PROBE + "</body>"))
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "dump-dom",
        "window-size=1366,768",
    ]
    flags += [f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), (tmp_path / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    assert f"<title>drawn {page.count('<img')} wide false</title>" in shown
