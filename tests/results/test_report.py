import os
import re
import shutil
import subprocess

import pytest

TITLES = ("2D classes", "View distribution", "Findings", "its surface", "Fourier shell")
PROBE = """<script>addEventListener("load", () => { document.title = "drawn " +
[...document.images].filter(i => i.naturalWidth > 0 && i.clientWidth > 100).length + " wide " +
(document.documentElement.scrollWidth > innerWidth) })</script>"""


def test_the_report_has_the_classes_the_views_the_findings_and_the_map(mixture_result):
    page = (mixture_result / "report.html").read_text()
    assert all(title in page for title in TITLES)
    assert re.search("<figure>((?!</figure>).)*The sample is a mixture", page)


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
