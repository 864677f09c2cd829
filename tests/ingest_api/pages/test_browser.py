"""The pages in Chromium, with markup in every name and note."""

from dataclasses import replace
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from beatfold.formats import container
from tests.ingest_api.pages.browsing import MARKUP, press
from workers.service import running_workers

TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}


def assert_no_markup(page):
    assert page.locator("i, [onerror], a[href='//x'], svg a").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url


def test_markup_stays_text_on_every_page_of_a_tablet(open_page, fill_study, lab):
    ids = {name: quote(str(value), safe="") for name, value in fill_study(MARKUP).items()}
    lab.record(f"{MARKUP}-pig", -48, implant=f"{MARKUP}-implant")
    page = open_page(**TABLET)

    for path in (
        *("/", "/studies", "/studies/{study_id}", "/gateways", "/recordings/{recording_id}"),
        *("/add/animal", "/add/assignment", "/animals/{animal_id}/edit", "/assignments/{assignment_id}"),
        *(
            "/admin/people",
            "/admin/notifications",
            "/admin/audit",
            "/studies/{study_id}/settings",
            "/recordings",
        ),
        "/animals/{animal_id}?until=2026-03-27",
    ):
        assert page.goto(path.format_map(ids)).ok
        assert_no_markup(page)

    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("[data-figure=trends] .annotation-text")).to_have_text(MARKUP[:20])
    expect(page.locator("[data-figure=trends] .legendtext").filter(has_text=MARKUP)).to_have_count(1)
    assert_no_markup(page)


@pytest.mark.parametrize("device", [{}, TABLET], ids=["mouse", "finger"])
def test_a_point_and_an_hour_each_open_their_recording(open_page, store_result, device):
    ids = [store_result("pig", hour, heart_rate_bpm=rate) for hour, rate in ((6, 80), (12, 120), (18, 90))]
    page = open_page(**device)

    def choose(shape, x_share, y_share):
        shape.evaluate("shape => shape.scrollIntoView({block: 'center'})")
        box = shape.bounding_box()
        place = box["x"] + x_share * box["width"], box["y"] + y_share * box["height"]
        with page.expect_navigation():
            page.touchscreen.tap(*place) if device else page.mouse.click(*place, delay=100)
        return page.url.rpartition("/")[2]

    page.goto("/animals/pig")
    assert choose(page.locator("[data-figure=trends] .point").nth(1), 0.5, 0.5) == str(ids[1])
    page.go_back()
    assert choose(page.locator("[data-figure=hours] .nsewdrag"), 0.5, 18.5 / 24) == str(ids[2])


def test_an_alert_is_acknowledged_and_an_event_added_and_removed(open_page, lab, client):
    lab.fall_ill(lab.animal())
    page = open_page()
    page.locator(".alert").get_by_role("link", name="pig").click()

    page.get_by_text("Acknowledge the alert").click()
    page.locator(".alert").get_by_label("Note").fill(MARKUP)
    press(page, "Acknowledge")
    expect(page.locator(".alert .written")).to_have_text(MARKUP)
    assert client.get("/v1/alerts").json()["items"][0]["note"] == MARKUP

    page.get_by_text("Add an event").click()
    page.get_by_label("Kind").fill(MARKUP)
    press(page, "Add the event")
    expect(page.locator("#events b")).to_have_text(MARKUP)
    assert_no_markup(page)

    press(page, "Remove")
    expect(page.locator("#events b")).to_have_count(0)


def test_a_newcomer_adds_an_animal_uploads_a_file_and_sees_its_report(
    open_page, database_url, gastric, tmp_path
):
    recording = replace(gastric(duration_s=10).recording, recorded_at=None)
    (path := tmp_path / "first.beatfold").write_bytes(container.encode(recording))
    page = open_page()

    page.get_by_role("link", name="Add the first animal").click()
    page.get_by_label("Name").fill(MARKUP)
    press(page, "Add the animal")

    page.get_by_role("link", name="Assign an implant").click()
    page.get_by_label("serial").fill("BF-1")
    page.get_by_label("In the animal since").fill("2026-03-01T08:00")
    press(page, "Assign the implant")

    page.get_by_role("link", name="Upload files").click()
    page.get_by_label("Files").set_input_files(path)
    press(page, "Upload")
    page.get_by_role("link", name="first.beatfold").click()
    expect(page.get_by_text("Waiting for its analysis")).to_be_visible()

    with running_workers(database_url):
        expect(page.locator(".outcome .verdict")).to_have_text("Accepted")
    expect(page.locator("h1")).to_contain_text("Simulated")
    expect(page.locator("[data-figure=means] .annotation-text").nth(1)).to_have_text("S2")
    assert_no_markup(page)

    with page.expect_download() as download:
        page.get_by_role("link", name="Download EDF+").click()
    assert download.value.suggested_filename.endswith(".edf")


def test_the_herd_keeps_itself_fresh_and_says_when_it_cannot(open_page, lab):
    page = open_page()
    page.clock.install()
    page.reload()

    lab.animal("newcomer")
    page.clock.fast_forward(16_000)
    expect(page.get_by_role("link", name="newcomer")).to_be_visible()

    page.context.set_offline(True)
    page.clock.fast_forward(16_000)
    expect(page.get_by_role("status")).to_contain_text("does not answer")
