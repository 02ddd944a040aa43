"""The live page, driven in Chromium with the mouse and with the keyboard."""

import contextlib
import re
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import expect

import simnet
from tests.browsing import BROWSER, chromium, served, settled
from tests.support import edit, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not BROWSER, reason="no Chromium; install it, or set SIMNET_BROWSER"),
]
LINKS = [["a", "b"], ["a", "c"], ["b", "c"], ["c", "d"], ["d", "a"]]
VALUES = {"a": 0.9, "b": 0.2, "c": 0.7, "d": 0.1}
SCENARIO = f"""
graph = {LINKS}
values = {{ a = 0.9, b = 0.2, c = 0.7, d = 0.1 }}
range = [0, 1]
rounds = 40
"""
#: Each edit, as what it must make of the scenario.
EXPECTED = {
    "lose": {"drop": [{"source": "a", "target": "b", "round": 2}]},
    "flip": {"corrupt": [{"source": "a", "target": "b", "round": 2, "bit": 1}]},
    "add link": {"graph": [*LINKS, ["d", "b"]]},
    "delete link": {"graph": [LINKS[0], *LINKS[2:]]},
    "add node": {"graph": [*LINKS, ["b", "e"], ["e", "b"]], "values": VALUES | {"e": 0.5}},
    "remove node": {"graph": [LINKS[1], *LINKS[3:]], "values": {"a": 0.9, "c": 0.7, "d": 0.1}},
    "silence": {"silence": [{"node": "b", "rounds": [2, 40]}]},
    "switch off": {"down": [{"node": "b", "rounds": [2]}]},
    "value": {"values": VALUES | {"b": 0.35}},
    "move": {},
    "protocol": {"protocol": "delta-push-sum"},
    "parameter": {"parameters": {"hold": 3}},
    "loss": {"loss": 0.25},
    "budget": {"budget": 5},
    "seed": {"seed": 2**60 + 1},
    "rounds": {"rounds": 25},
    "code": {"reliable": True},
}
BOXES = {
    "value": ("edit-value", "0.35"),
    "parameter": ("parameter-hold", "3"),
    **{
        key: (f"set-{key}", str(EXPECTED[key][key])) for key in ("loss", "budget", "seed", "rounds")
    },
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(write(tmp_path_factory.mktemp("live") / "four.toml", SCENARIO)) as process:
        yield process


@contextlib.contextmanager
def opened(browser, url):
    """Afterwards the page is held to no error, and to no request but to its own server."""
    tab, trouble = browser.new_page(), []
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", trouble.append)
    own = url.partition("#")[0], "blob:"
    tab.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    tab.goto(url)
    settled(tab)
    yield tab
    tab.close()
    assert trouble == []


@pytest.fixture
def tab(browser, server):
    with opened(browser, f"{server.url}#round=2") as page:
        yield page


def middle(tab, node):
    box = tab.locator(f'[data-node="{node}"] circle').first.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(tab, start, end):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=3)
    tab.mouse.up()


def saved(tab, button="#save-scenario", name="saved.toml"):
    with tab.expect_download() as download:
        tab.click(button)
    download.value.save_as(name)
    return name


def by_mouse(tab, kind):
    if kind in ("lose", "flip", "delete link"):
        tab.click(f'[data-frame="{int(kind == "delete link")}"]')
    elif kind in ("add node", "remove node", "silence", "switch off", "value"):
        tab.mouse.click(*middle(tab, 1))
    buttons = {"lose": "edit-lose", "flip": "edit-flip-1", "delete link": "edit-remove"}
    buttons |= {"add node": "edit-add", "remove node": "edit-remove", "silence": "edit-silence"}
    buttons |= {"switch off": "edit-power"}
    if kind in buttons:
        tab.click(f"#{buttons[kind]}")
    elif kind in BOXES:
        tab.fill(f"#{BOXES[kind][0]}", BOXES[kind][1])
        tab.click("#title")
    elif kind == "protocol":
        tab.select_option("#set-protocol", "delta-push-sum")
    elif kind == "code":
        tab.click("#set-reliable")
    else:
        x, y = middle(tab, 3)
        drag(tab, (x, y), middle(tab, 1) if kind == "add link" else (x + 120, y))


def tab_to(tab, name):
    for _ in range(80):
        if tab.evaluate("document.activeElement.id") == name:
            return
        tab.keyboard.press("Tab")
    pytest.fail(f"the Tab key never reaches {name}")


def by_keyboard(tab, kind):
    keys = tab.keyboard
    # The menu lists a blank, the four nodes and then the links.
    places = {"lose": 5, "flip": 5, "delete link": 6, "add link": 4, "move": 4}
    keys.press("e")
    for _ in range(places.get(kind, 2)):
        keys.press("ArrowDown")
        settled(tab)
    buttons = {"lose": "edit-lose", "flip": "edit-flip-1", "delete link": "edit-remove"}
    buttons |= {"add node": "edit-add", "remove node": "edit-remove", "silence": "edit-silence"}
    buttons |= {"add link": "edit-link", "code": "set-reliable", "switch off": "edit-power"}
    if kind in buttons:
        tab_to(tab, buttons[kind])
        keys.press("Space")
    elif kind in BOXES:
        tab_to(tab, BOXES[kind][0])
        keys.type(BOXES[kind][1] + "\n")
    elif kind == "protocol":
        tab_to(tab, "set-protocol")
        keys.press("ArrowDown")
    else:
        keys.press("Alt+ArrowRight")


@pytest.mark.parametrize("make", [by_mouse, by_keyboard])
@pytest.mark.parametrize("kind", EXPECTED)
def test_each_edit_shows_the_figures_of_the_saved_scenario(tab, make, kind):
    make(tab, kind)
    expect(tab.locator("#undo")).to_be_enabled()
    settled(tab)
    expect(tab.locator("body")).to_have_attribute("data-round", "2")
    ours = simnet.run(saved(tab))
    plain = simnet.run(**tomllib.loads(SCENARIO) | EXPECTED[kind])
    assert (ours.estimates, ours.weights) == (plain.estimates, plain.weights)
    assert ours.summary["bits"] == plain.summary["bits"]
    assert (ours.scenario.budget, ours.scenario.seed) == (
        plain.scenario.budget,
        plain.scenario.seed,
    )
    if kind == "move":
        places = ours.scenario.positions
        assert places["d"][0] > places["b"][0] + 20  # it was straight below
    tab.evaluate("document.activeElement.blur()")
    tab.keyboard.press("End")
    expect(tab.locator("body")).to_have_attribute("data-round", str(ours.rounds))
    assert float(tab.inner_text("#figure-mse")) == pytest.approx(ours.mse, rel=1e-5)
    assert tab.inner_text("#figure-bits") == f"{ours.summary['bits']:,}"


def test_a_node_is_switched_off_and_restarted_under_flood(tab):
    tab.select_option("#set-protocol", "flood")
    expect(tab.locator("#parameter-number_bits")).to_have_attribute("placeholder", "2")
    expect(tab.locator("#parameter-number_bits")).to_have_value("")
    settled(tab)
    by_mouse(tab, "switch off")
    expect(tab.locator("#inspector h2")).to_have_text("Node b is down")
    expect(tab.locator("#message")).to_contain_text("differ from round 2.")
    tab.locator("#scrubber").fill("9")
    expect(tab.locator("body")).to_have_attribute("data-round", "9")
    tab.get_by_text("Restart now").press("Enter")
    expect(tab.locator("#inspector h2")).to_have_text("Node b")
    expect(tab.locator("#message")).to_contain_text("differ from round 9.")
    assert tomllib.loads(Path(saved(tab)).read_text())["down"] == [{"node": "b", "rounds": [2, 8]}]
    tab.keyboard.press("Control+z")
    expect(tab.locator("#inspector h2")).to_have_text("Node b is down")


@pytest.mark.parametrize("fragment", ["round=19", "round=22", "round=19&present"])
def test_the_label_of_the_first_difference_lies_within_its_chart(browser, server, fragment):
    with opened(browser, f"{server.url}#{fragment}&node=b") as tab:
        tab.click("#edit-power")
        expect(tab.locator("#undo")).to_be_enabled()
        settled(tab)
        charts = tab.locator(".chart:visible svg").all()
        assert charts
        for chart in charts:
            outer, label = chart.bounding_box(), chart.get_by_text("differs from").bounding_box()
            assert 0 <= label["x"] - outer["x"] <= outer["width"] - label["width"]


def test_a_double_click_adds_a_node_beside_the_nearest(tab):
    x, y = middle(tab, 2)
    tab.mouse.dblclick(x + 40, y - 80)
    expect(tab.locator("[data-node]")).to_have_count(5)
    assert simnet.run(saved(tab)).scenario.graph[-2:] == [["c", "e"], ["e", "c"]]


def first_round_that_differs(**changes):
    runs = [simnet.Simulation(**tomllib.loads(SCENARIO) | each) for each in ({}, changes)]
    return next(k for k in range(40) if runs[0].step().after != runs[1].step().after)


def test_the_run_before_is_shown_with_the_round_from_which_they_differ(tab):
    tab.fill("#set-loss", "0.03")
    tab.press("#set-loss", "Enter")
    first = first_round_that_differs(loss=0.03)
    assert first > 0
    expect(tab.locator("#message")).to_contain_text(f"differ from round {first}.")
    expect(tab.locator("#chart-mse .ghost")).to_have_count(1)
    tab.fill("#set-budget", "3")
    tab.press("#set-budget", "Enter")
    expect(tab.locator("#message")).to_contain_text("No node's state differs")
    expect(tab.locator("#message")).to_contain_text("raise its parameter")


def test_undo_and_reset(tab):
    counts = tab.locator("[data-link]")
    for kind, links in (("add link", 6), ("add node", 8)):
        by_mouse(tab, kind)
        expect(counts).to_have_count(links)
        settled(tab)
    tab.click("#reset")
    expect(counts).to_have_count(5)
    for links in (8, 6, 5):
        tab.keyboard.press("Control+z")
        expect(counts).to_have_count(links)
        settled(tab)
    expect(tab.locator("#undo")).to_be_disabled()


def test_an_edit_that_cannot_run_is_explained_and_loses_nothing(tab):
    by_mouse(tab, "lose")
    settled(tab)
    tab.click('[data-frame="3"]')
    tab.click("#edit-remove")
    expect(tab.locator("#message")).to_contain_text("no path of links leads from c to a, b, d")
    expect(tab.locator(".cut-off")).to_have_attribute("data-node", "2")
    tab.fill("#set-loss", "2")
    tab.press("#set-loss", "Enter")
    expect(tab.locator("#message")).to_contain_text("The loss cannot be 2")
    expect(tab.locator("#set-loss")).to_have_value("0")
    kept = simnet.run(saved(tab)).scenario
    assert (kept.graph, len(kept.drop), kept.loss) == (LINKS, 1, 0)


def test_quick_edits_are_all_made_and_far_rounds_arrive_later(tab):
    for key, value in (("rounds", "3000"), ("seed", "5"), ("loss", "0.1")):
        tab.fill(f"#set-{key}", value)
        tab.press(f"#set-{key}", "Enter")
    settled(tab)
    result = simnet.run(**tomllib.loads(SCENARIO) | {"rounds": 3000, "seed": 5, "loss": 0.1})
    tab.mouse.click(*middle(tab, 1))
    tab.keyboard.press("End")
    expect(tab.locator("#before")).to_contain_text(f"{result.estimates['b']:.6g}", timeout=30_000)


def test_saving_waits_for_an_edit_and_undo_takes_back_one_at_a_time(tab):
    tab.evaluate("""() => ["rounds", "seed"].forEach((key) => {
        const box = document.getElementById(`set-${key}`);
        box.value = 3000;
        box.dispatchEvent(new Event("change"));
    })""")
    tab.fill("#set-loss", "0.5")  # with no Enter
    kept = tomllib.loads(Path(saved(tab)).read_text("utf-8"))
    assert (kept["rounds"], kept["seed"], kept["loss"]) == (3000, 3000, 0.5)
    for key in ("loss", "seed"):
        tab.click("#undo")
        expect(tab.locator(f"#set-{key}")).to_have_value("0", timeout=30_000)
    expect(tab.locator("#set-rounds")).to_have_value("3000")


def test_the_saved_page_is_the_offline_page_of_the_saved_scenario(tab):
    by_mouse(tab, "flip")
    settled(tab)
    page = Path(saved(tab, "#save-page", "saved.html")).read_text("utf-8")
    assert page == simnet.view(saved(tab)).html


MINE = """
import simnet
from helper import SHARE

class Mine(simnet.Protocol):
    frame = simnet.Layout(y=float)

    def send(self, k):
        return self.frame(y=self.estimate)

    def receive(self, k, inbox):
        self.estimate *= SHARE
"""


def test_the_page_follows_the_protocols_files(browser):
    write("mine.py", MINE)
    write("helper.py", "SHARE = 0.5")
    arguments = write("four.toml", SCENARIO), "--protocol", "mine.py:Mine"
    with served(*arguments) as server, opened(browser, f"{server.url}#round=1&node=a") as tab:
        expect(tab.locator("#before")).to_contain_text("= 0.45")
        write("helper.py", "SHARE = 0.1")
        expect(tab.locator("#before")).to_contain_text("= 0.09", timeout=20_000)
        edit("mine.py", "*= SHARE", "/= 0")
        expect(tab.locator("#message")).to_contain_text("ZeroDivisionError", timeout=20_000)
        expect(tab.locator("body.stale #message")).to_contain_text("still the run before")
        edit("mine.py", "/= 0", "+=")
        expect(tab.locator("#message")).to_contain_text("SyntaxError", timeout=20_000)
        edit("mine.py", "+=", "+= 1")
        expect(tab.locator("#before")).to_contain_text("= 1.9", timeout=20_000)
        expect(tab.locator(".stale")).to_have_count(0)
        assert "--protocol mine.py:Mine\n" in Path(saved(tab)).read_text("utf-8")


def test_labels_stay_text(browser):
    labels = ["</script><img src=x>", "__proto__", '"><b>']
    links = [[labels[i], labels[i - 1]] for i in range(3)]
    write("odd.toml", f"graph = {links}\nrounds = 5")
    with served("odd.toml") as server, opened(browser, server.url) as tab:
        x, y = middle(tab, 0)
        drag(tab, (x, y), (x + 60, y + 40))
        settled(tab)
        tab.select_option("#edit-choice", "link 0")
        tab.click("#edit-remove")
        expect(tab.locator("#message")).to_contain_text(labels[0])
        assert tab.locator("img, #editor b, #message b").count() == 0
        assert set(simnet.run(saved(tab)).scenario.positions) == set(labels)


def test_a_challenge_is_judged_on_the_page_as_by_grade(browser):
    with served("lesson-1") as server, opened(browser, server.url) as tab:
        while not tab.locator("#verdict").count():
            tab.keyboard.press("PageDown")
        expect(tab.locator("#verdict")).to_contain_text("Not yet.")
        tab.select_option("#edit-choice", label="link A → C")
        tab.click("#edit-remove")
        expect(tab.locator("#verdict")).to_contain_text("Solved!")
        (grade,) = simnet.grade("lesson-1", saved(tab))
        assert (grade.solved, grade.verdict in tab.inner_text("#verdict")) == (True, True)
        tab.fill("#set-seed", "4")
        tab.press("#set-seed", "Enter")
        expect(tab.locator("#verdict")).to_contain_text(re.compile("Not allowed.*change the seed"))
