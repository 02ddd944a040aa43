"""Presenting, lessons that ask, and what the viewer does for the live page, in Chromium."""

import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import simnet
from tests.simnet import test_page
from tests.simnet.test_page import at_round
from tests.support import logged

browser, open_page, pytestmark = test_page.browser, test_page.open_page, test_page.pytestmark

SMALLEST_PRINT = """() => Math.min(...[...document.querySelectorAll("body *")]
    .filter(e => e.checkVisibility({visibilityProperty: true}))
    .filter(e => [...e.childNodes].some(n => n.nodeType === 3 && n.data.trim()))
    .map(e => parseFloat(getComputedStyle(e).fontSize)))"""
CUT_OFF = """() => [
    ...[...document.querySelectorAll("html, #inspector, #proof, #violation")]
        .filter(e => e.scrollHeight > e.clientHeight + 1 || e.scrollWidth > e.clientWidth + 1),
    ...[...document.querySelectorAll(".chart text, .figures")].filter(e => {
        const [own, all] = [e, e.ownerSVGElement].map(e => e.getBoundingClientRect());
        return own.width && (own.left < all.left - 1 || own.right > all.right + 1);
    }),
].map(e => e.id || e.textContent)"""
#: Opens the viewer as the live page does: again and again, on fresh elements.
HOST = """
const blank = [...document.body.children].map((child) => child.cloneNode(true));
let closer;
window.edits = [];
window.reopen = (run, before, place) => {
  closer?.abort();
  closer = new AbortController();
  delete document.body.dataset.round;
  document.body.replaceChildren(...blank.map((child) => child.cloneNode(true)));
  const edit = (list) => window.edits.push(list);
  Object.assign(host, { run: JSON.parse(run), before, place, edit, signal: closer.signal });
  openViewer();
};
"""


def shown(open_page, source, fragment="", **settings):
    simnet.view(source, **settings).save("p.html", overwrite=True)
    tab = open_page("p.html", fragment)
    tab.wait_for_selector("body[data-round]")
    return tab


def lesson(*steps, **more):
    return {"title": "T", "question": "Why?", "steps": list(steps), **more}


def asking(ask, k=1, node="0", **more):
    return {"round": k, "node": node, "question": "Which?", "ask": ask, "text": "So.", **more}


def data_of(page):
    return re.search(r'type="application/json">(.*?)</script>', page.html)[1]


def live(open_page, page):
    """A tab with this page's run, and a function that reopens it with another at some round."""
    Path("live.html").write_text(page.html.replace("openViewer();", HOST), "utf-8")
    tab = open_page("live.html")
    tab.evaluate("run => reopen(run)", data_of(page))
    tab.wait_for_selector("body[data-round]")

    def reopen(other, k, differs_from=None, **more):
        tab.evaluate(
            """([run, before, more, differsFrom, round]) => reopen(
                JSON.stringify({...JSON.parse(run), isEdited: true, ...more}),
                {...JSON.parse(before), differsFrom}, {round})""",
            [data_of(other), data_of(page), more, differs_from, k],
        )
        at_round(tab, k)

    return tab, reopen


def points(tab, selector):
    paths = tab.locator(selector).evaluate_all("all => all.map(e => e.getAttribute('d'))")
    return [np.array(re.findall(r"[ML]([\d.-]+) ([\d.-]+)", d), float) for d in paths]


def heights(tab, chart):
    """Where the vertical axis puts each value that it marks."""
    lines = points(tab, f"#chart-{chart} .grid")
    texts = tab.locator(f"#chart-{chart} .grid + .tick").all_text_contents()
    return {float(text): line[0, 1] for text, line in zip(texts, lines, strict=True)}


@pytest.mark.parametrize("number", range(1, 7))
def test_a_clicker_walks_a_lesson_in_large_type_with_nothing_cut_off(open_page, number):
    tab = shown(open_page, f"lesson-{number}", "#present")
    steps = simnet.run(f"lesson-{number}", rounds=0).scenario.lesson.steps
    assert sum(bool(step.question) for step in steps) == 1
    for step in steps:
        for text in filter(None, (step.question and step.question[:20], step.text)):
            expect(tab.locator("#lesson-text")).to_contain_text(text)
            at_round(tab, step.round)
            tab.evaluate("() => new Promise(done => setTimeout(requestAnimationFrame, 50, done))")
            expect(tab.locator(".chart:visible")).to_have_count(1)
            assert tab.evaluate(SMALLEST_PRINT) >= 16
            assert tab.evaluate(CUT_OFF) == []
            tab.keyboard.press("PageDown")
    tab.keyboard.press("PageUp")
    expect(tab.locator("#lesson-text")).to_contain_text(steps[-1].text)


def test_presenting_hides_the_future(open_page):
    drop = [{"source": "0", "target": "1", "round": k} for k in (3, 6)]
    tab = shown(open_page, "ring:3", "#round=2", values=[1, 0, 0], drop=drop, rounds=9)
    broken = int(re.search(r"\d+", tab.inner_text("#violation b"))[0])
    tab.keyboard.press("p")
    for k in range(2, 8):
        expect(tab).to_have_url(re.compile(f"#round={k}&present$"))
        assert [len(each) for each in points(tab, "#chart-estimates .curve")] == [k + 1] * 3
        marks = re.findall(r"M(\d+)", tab.get_attribute("#fault-marks path", "d"))
        assert marks == [str(fault) for fault in (3, 6) if fault <= k]
        assert tab.is_visible("#violation") == tab.is_visible("#violation-mark") == (k >= broken)
        tab.keyboard.press("PageDown")
    tab.locator("#scrubber").fill("1")
    tab.keyboard.press("t")
    expect(tab.locator(".dot")).to_have_count(2 * 3)
    expect(tab.locator(".band.broken")).to_have_count(0)
    tab.select_option("#chart-menu", "bits")
    expect(tab.locator(".chart:visible .axis")).to_have_text(["round", "bits"])
    assert max(heights(tab, "bits")) == 3 * 2  # the axis does not tell of later rounds either
    tab.click("#present")
    expect(tab.locator(".chart:visible")).to_have_count(5)


@pytest.mark.parametrize(
    ("number", "k", "answer"),
    [
        (1, 1, 0.2 + (1 - 0) / 11),
        (2, 2, -1 + 1 / 2),
        (3, 5, int(1 / 4 >= 2 * 1 / 4)),
        (4, 1, int(0.311 >= 1 - 0.6)),
        (5, 2, 0.9 + (1 + 2) * (0 - 1) / 3),
        (6, 3, 1 ^ 0),
    ],
)
def test_each_lesson_knows_its_answer(open_page, number, k, answer):
    tab = shown(open_page, f"lesson-{number}", rounds=9)
    is_bit = isinstance(answer, int)
    for given, mark in ((1 - answer, "✗"), (answer, "✓")) if is_bit else (
        (answer * 1.012, "✗"),
        (answer * 0.992, "✓"),
    ):  # fmt: skip
        while not tab.is_visible("#answer"):
            tab.click("#lesson-next")
        at_round(tab, k)
        if is_bit:
            expect(tab.locator("#answer button")).to_have_text(["0", "1", "Show me"])
            tab.click(f'#answer [value="{given}"]')
        else:
            tab.locator("#answer input").press_sequentially(f"{given:.5f}".replace(".", ","))
            tab.keyboard.press("Enter")
        expect(tab.locator("#outcome")).to_have_text(re.compile(f"^{mark}.* = {answer:.4g}.$"))
        tab = open_page("p.html")
        tab.wait_for_selector("body[data-round]")


def test_nothing_gives_a_frame_away(open_page):
    tab = shown(open_page, "lesson-3", "#round=5&node=D")
    expect(tab.locator("[data-frame]")).to_have_text(["?"] * 10)
    assert not re.search(r"n ?= ?\d|←", tab.inner_text("#inspector"))
    expect(tab.locator("#proof")).to_be_hidden()
    assert len(points(tab, "#chart-imbalance .curve")[0]) == 6
    tab.click('[data-frame="4"]')
    expect(tab.locator("#frames .now")).to_have_text("round 5: ? (hidden until you answer)")
    expect(tab.locator("#means h3")).to_have_text("Last 5 frames")
    for key in ("ArrowRight", "End", " ", "t"):
        tab.keyboard.press(key)
    expect(tab.locator(".dot")).to_have_count(6 * 6)
    at_round(tab, 5)
    assert tab.locator(".sent").all_text_contents()[-6:] == ["?"] * 6
    tab.click("#reveal")
    expect(tab.locator("#frames .now")).to_have_text("round 5: 0 (n=0)")
    tab.keyboard.press("ArrowRight")
    at_round(tab, 6)


def test_nothing_gives_a_state_away(open_page):
    tab = shown(open_page, "lesson-2", "#round=2&node=A")
    expect(tab.locator("#heard")).to_contain_text("from F: 1")
    assert "-0.5" not in tab.inner_text("body")
    assert tab.get_attribute(".event", "d").count("M") == 1  # that of round 0
    tab.click("#answer button")  # an empty box is no answer
    tab.fill("#answer input", "7")
    tab.click('[data-node="1"] circle', force=True)
    expect(tab.locator("#inspector h2")).to_have_text("Node B")
    expect(tab.locator("#answer input")).to_have_value("7")
    tab.click("#reveal")
    expect(tab.locator("#proof")).to_contain_text("Decreasing event")


def test_lesson_1_keeps_its_conclusion_and_plays_to_it_in_ten_seconds(open_page):
    tab = shown(open_page, "lesson-1")
    expect(tab.locator(".warning, #violation:visible")).to_have_count(0)
    assert [len(each) for each in points(tab, "#chart-estimates .curve")] == [1] * 3
    tab.locator("#scrubber").fill("30")
    at_round(tab, 30)
    tab.evaluate("""() => {  // a clock that the test winds
        let now = 0, waiting;
        window.requestAnimationFrame = (tick) => { waiting = tick; };
        window.wind = (ms) => {
            for (const end = now + ms; now < end && waiting; now += 100) {
                const tick = waiting;
                waiting = undefined;
                tick(now);
            }
        };
    }""")
    tab.keyboard.press(" ")
    tab.evaluate("wind(5100)")
    expect(tab.locator("#round")).to_have_text(re.compile("round 51[45]"))
    tab.evaluate("wind(5100)")
    at_round(tab, 1000)
    expect(tab.locator(".warning, #violation:visible")).to_have_count(2)


class Drawing(simnet.Protocol):
    frame = simnet.Layout(level=3)
    state = ("draw",)

    def start(self):
        self.draw = 0.0

    def send(self, k):
        self.draw = self.node.random.uniform(k)
        return {j: self.frame(level=int(j) + 4) for j in self.node.out_neighbours}

    def receive(self, k, inbox):
        pass


def test_a_question_has_the_nodes_own_draw_and_its_links_own_frame(open_page):
    step = asking("level", 2, "1", link=["1", "2"], question="<i>{draw}</i> {other}")
    settings = {"protocol": Drawing, "seed": 5, "trial": 3, "rounds": 3}
    simulation = simnet.Simulation("complete:3", **settings)
    for _ in range(3):
        simulation.step()
    tab = shown(open_page, "complete:3", lesson=lesson(step), **settings)
    draw = simulation.node("1")["draw"]
    expect(tab.locator("#lesson-text")).to_have_text(f"Round 2. <i>{draw:.3f}</i> {{other}}")
    expect(tab.locator("#answer button")).to_have_text([*"01234567", "Show me"])
    tab.click('#answer [value="6"]')
    expect(tab.locator("#outcome")).to_have_class("right")


def test_a_wide_field_is_typed_exactly_even_in_a_notebook(open_page):
    settings = {"parameters": {"value_bits": 12}, "rounds": 2}
    simnet.run("ring:3", log=True, out="r", **settings)
    sent = next(f["fields"]["x"] for f in logged("r") if (f["round"], f["src"]) == (1, "0"))
    page = simnet.view("ring:3", lesson=lesson(asking("x")), **settings)
    Path("notebook.html").write_text('<meta charset="utf-8">' + page._repr_html_(), "utf-8")
    frame = open_page("notebook.html").frame_locator("iframe")
    frame.locator("#answer input").fill(str(sent + 1))
    frame.locator("#answer input").press("Enter")
    expect(frame.locator("#outcome")).to_have_text(f"✗ Not {sent + 1}. Node 0 sends x = {sent}.")


@pytest.mark.parametrize(
    ("step", "protocol", "words"),
    [
        (asking("estimat"), "consensus", "called 'estimat'; did you mean 'estimate'"),
        (asking("estimate"), "balance", "choose from balance, n"),
        (asking("x", node="Z"), "consensus", "no node 'Z'"),
        (asking("x", 5), "consensus", "round 5, and only rounds 0 to 4"),
        (asking("level"), Drawing, "give the step a link"),
    ],
)
def test_a_question_without_an_answer_is_refused(step, protocol, words):
    settings = {"graph": "complete:3", "rounds": 5, "protocol": protocol, "lesson": lesson(step)}
    scenario = simnet.Scenario(**settings)
    with pytest.raises(simnet.InputError, match=f"step 1 of the lesson .*{words}"):
        simnet.view(scenario)


def test_a_changed_lesson_says_so_and_drops_a_question_that_no_longer_fits(open_page):
    tab = shown(open_page, "lesson-4", "#round=1", protocol="push-sum", rounds=4)
    expect(tab.locator("#lesson-extras")).to_contain_text("question is left out: in round 1")
    expect(tab.locator("#lesson-extras")).to_contain_text("describes the unedited run")


def test_offline_a_step_and_a_challenge_point_to_the_live_page(open_page):
    challenge = {"text": "Mend it.", "changes": {"add_link": 1}, "below": {"mse": 0.1}}
    step = {"round": 0, "text": "Hold.", "parameters": {"hold": 9}}
    tab = shown(open_page, "ring:3", lesson=lesson(step, challenge=challenge), rounds=3)
    expect(tab.locator("#lesson-extras")).to_have_text(re.compile("simnet play to try hold = 9.$"))
    tab.click("#lesson-next", click_count=2)
    expect(tab.locator("#lesson-text")).to_have_text("Challenge. Mend it.")
    expect(tab.locator("#lesson-extras")).to_contain_text("simnet play")


def test_the_lesson_and_the_menus_outlive_an_edit(open_page):
    challenge = {"text": "Mend it.", "changes": {"add_link": 1}, "below": {"mse": 0.1}}
    steps = asking("n", parameters={"hold": 9}), {"round": 8, "text": "Late."}
    course = lesson(*steps, challenge=challenge)
    tab, reopen = live(open_page, simnet.view("ring:3", lesson=course, rounds=9))
    tab.click('#answer [value="0"]')
    tab.click("#lesson-try")
    assert tab.evaluate("edits") == [[{"kind": "parameter", "name": "hold", "value": 9}]]
    tab.click("#present")
    menus = {"#speed": "20", "#colour": "error", "#chart-menu": "mse"}
    for menu, value in menus.items():
        tab.select_option(menu, value)
    shorter = simnet.view("ring:4", lesson=course, rounds=4)
    reopen(shorter, 1, verdict={"isMet": False, "text": "Not yet."})
    assert {menu: tab.input_value(menu) for menu in menus} == menus
    expect(tab.locator("#outcome")).to_have_class("right")
    expect(tab.locator("#lesson-extras")).to_contain_text("describes the unedited run")
    for place in (2, 3, 4):  # one step at a time: no closed viewer still listens
        tab.keyboard.press("PageDown")
        expect(tab.locator("#lesson-place")).to_have_text(f"{place} of 4")
    tab.keyboard.press("Home")
    at_round(tab, 0)
    expect(tab.locator("#verdict")).to_have_text("Not yet.")
    reopen(shorter, 2, verdict={"isMet": True, "text": "Met."})
    expect(tab.locator("#verdict.right")).to_have_text("Met.")


def test_the_run_before_an_edit_shares_the_axes(open_page):
    tab, reopen = live(open_page, simnet.view("ring:4", values=[-8, 0, 4, 8], rounds=12))
    reopen(
        simnet.view("ring:3", values=[1, 2, 3], protocol="push-sum", rounds=6), 2, differs_from=3
    )
    ghosts, curves = (points(tab, f"#chart-estimates .{kind}") for kind in ("ghost", "curve"))
    assert [len(each) for each in (*ghosts, *curves)] == [13] * 4 + [7] * 3
    (low, bottom), *_, (high, top) = heights(tab, "estimates").items()
    starts = np.interp([each[0, 1] for each in (*ghosts, *curves)], [top, bottom], [high, low])
    assert starts == pytest.approx([-8, 0, 4, 8, 1, 2, 3], abs=0.1)
    assert ghosts[0][-1, 0] < tab.locator("#chart-estimates svg").bounding_box()["width"]
    assert points(tab, "#chart-estimates .first-difference")[0][0, 0] == pytest.approx(
        curves[0][3, 0], abs=0.1
    )
    expect(tab.locator(".first-difference")).to_have_count(3)
    expect(tab.locator("#chart-bits .ghost, #chart-mse .ghost")).to_have_count(2)
    tab.keyboard.press("p")
    expect(tab.locator("#chart-estimates .first-difference")).to_have_count(0)
    assert len(points(tab, "#chart-estimates .ghost")[0]) == 3
    tab.keyboard.press("p")
    reopen(simnet.view("ring:4", values=[-8, 0, 4, 8], rounds=12), 2)
    expect(tab.locator(".first-difference")).to_have_count(0)


def test_lines_match_their_nodes_and_links_show_their_weights(open_page):
    tab = shown(open_page, "lesson-5", "#round=4&node=a")
    style = "(e, name) => getComputedStyle(e)[name]"
    rings = [ring.evaluate(style, "stroke") for ring in tab.locator(".hue").all()]
    assert len(set(rings)) == 4
    for label, ring in zip("abcd", rings, strict=True):
        assert tab.locator(f'.curve[data-label="{label}"]').evaluate(style, "stroke") == ring
        assert tab.locator(".label", has_text=label).evaluate(style, "fill") == ring
    weights = simnet.run("lesson-5", rounds=4).weights
    expect(tab.locator(".weight")).to_have_text([f"{weights[e]:g}" for e in sorted(weights)])
    expect(tab.locator("#before")).to_contain_text(f"weight from c = {weights['c', 'a']:g}")
    expect(tab.locator('[data-node="1"]')).to_contain_text("balance")


def test_an_imbalance_of_0_is_drawn_at_0(open_page):
    links = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c"), ("c", "d"), ("d", "a"), ("b", "d")]
    settings = {"protocol": "integer-balance", "rounds": 30}
    imbalance = simnet.run([*links, ("a", "d")], **settings).trajectory.imbalance
    assert imbalance[-1] == 0 < len(set(imbalance)) - 2
    tab = shown(open_page, [*links, ("a", "d")], **settings)
    axis, [curve] = heights(tab, "imbalance"), points(tab, "#chart-imbalance .curve")
    assert curve[-1, 1] == pytest.approx(axis[0], abs=0.1)
    assert axis[0] > axis[min(imbalance[imbalance > 0])] + 5


def test_long_axis_labels_are_whole(open_page):
    values = np.linspace(-0.0012345, -0.0012, 90)
    tab = shown(open_page, "complete:90", values=values, protocol="push-sum", rounds=40)
    assert max(map(len, tab.locator(".tick").all_text_contents())) >= 8
    assert [text for text in tab.evaluate(CUT_OFF) if text != "inspector"] == []
