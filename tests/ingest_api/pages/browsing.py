from playwright.sync_api import expect

MARKUP = "</script><i>\"'&amp;<a href=//x>{{7*7}}</a><img src=x onerror=alert(1)>"

expect.set_options(timeout=60_000)


def press(page, button):
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).click()
