"""`cvar-tutorial lab`."""

import browsers

from cvar_tutorial.course.chapters import chapters


def test_the_server_opens_chapter_00_on_loopback_behind_a_token(browser, tmp_path):
    with browsers.lab(tmp_path, ours=True) as server, browser.new_context() as context:
        assert server["hostname"] in ("localhost", "127.0.0.1") and len(server["token"]) > 30
        assert context.request.get(f"{server['url']}api/contents").status == 403
        landing = context.request.get(server["url"], params={"token": server["token"]})
        assert landing.ok and f"/lab/tree/{chapters()[0].name}" in landing.url
