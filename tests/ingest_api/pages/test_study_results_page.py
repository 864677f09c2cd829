import html
import re


def test_the_page_says_what_to_do_first_then_plots_and_its_downloads_work(visitor_as, client, store_result):
    store_result("A", 1, heart_rate_bpm=80)
    store_result("A", 3, heart_rate_bpm=95)
    viewer = visitor_as("viewer", studies=["default"])
    assert "no events yet" in viewer.get("/studies/default/results").text

    client.post("/v1/animals/A/events", json={"at": "2026-03-01T02:00Z", "kind": "<dose>"})
    page = viewer.get("/studies/default/results?marker=heart_rate_bpm&phase=all&bin_h=2").text
    assert "Hours since &lt;dose" in page and "<dose>" not in page

    links = map(html.unescape, re.findall(r'href="(/studies/default/\w+\?[^"]*)"', page))
    downloads = [viewer.get(link) for link in links]
    assert [answer.headers["content-disposition"].split('"')[1] for answer in downloads] == [
        "default-recordings.csv",
        "default-days.csv",
        "default-report.html",
        "default-heart_rate_bpm-arms.csv",
        "default-heart_rate_bpm-animals.csv",
    ]
    assert "heart_rate_bpm,(none),0.0,2.0,1,15.0" in downloads[3].text

    client.post("/v1/studies", json={"id": "other"})
    assert visitor_as("viewer", studies=["other"]).get("/studies/default/report").status_code == 404
