import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from beatfold.plots.strip import HEIGHT, strip
from beatfold.recording import Channel


def test_an_urgent_alert_comes_first_with_its_strip_and_can_be_closed_on_its_animals_page(admin, lab):
    for name in ("a", "z"):
        lab.animal(name)
    lab.show_lately("a", "atrial", "atrial")
    *_, latest = lab.show_lately("z", "well", "fibrillation")

    herd = admin.get("/").text
    assert re.findall(r'<td><a class="name" href="/animals/(\w+)"', herd) == ["z", "a"]
    assert re.findall(r'<img src="(/recordings/[^"]+)"', herd) == [f"/recordings/{latest}/strip.svg"]
    assert "Ventricular fibrillation (1)" in admin.get("/animals/z").text

    (alert,) = lab.alerts(severity="urgent")
    page = admin.submit(f"/alerts/{alert.id}/close", note="<b>Shocked</b>").text
    assert "Past alerts" in page and "&lt;b&gt;Shocked" in page


def test_old_values_are_dated_and_dimmed(admin, lab):
    lab.animal()
    lab.show("pig", lab.hours_to_now() - 31, "well")

    herd = admin.get("/").text
    assert 'class="row-stale old"' in herd and re.search(r"Values from <time[^>]*>31 h ago", herd)


def test_a_strip_is_an_image_for_those_who_may_see_its_recording(admin, visitor_as, lab, store_result):
    lab.animal("other", study="elsewhere")
    path = f"/recordings/{store_result('pig', heart_rate_bpm=90)}/strip.svg"

    answer = admin.get(path)
    assert answer.headers["content-type"] == "image/svg+xml"
    assert ElementTree.fromstring(answer.text).tag.endswith("svg")
    assert visitor_as("viewer", studies=["elsewhere"]).get(path).status_code == 404


@pytest.mark.parametrize(("size_mv", "share"), [(0.01, 0.01), (3, 0.88)])
def test_a_strip_draws_a_flat_line_flat_and_leaves_gaps_empty(small_recording, size_mv, share):
    values = size_mv / 2 * np.sin(np.arange(5000) / 20)
    values[1000:2000] = np.nan
    image = strip(replace(small_recording(), channels=(Channel("<ECG>", "ecg", "mV", 500, values),)))

    path = ElementTree.fromstring(image).find("{*}svg/{*}path").get("d")
    xs, ys = np.array(re.findall(r"([\d.]+) (-?[\d.]+)", path), float).T
    assert np.ptp(ys) / HEIGHT == pytest.approx(share, abs=0.01)
    assert path.count("M") == 2 and not ((xs > 201) & (xs < 399)).any()
