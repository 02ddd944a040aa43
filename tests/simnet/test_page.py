"""The viewer's page, driven in headless Chromium."""

import re
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import simnet
from tests.browsing import BROWSER, chromium
from tests.support import logged, table, write

pytestmark = pytest.mark.skipif(
    not BROWSER, reason="no Chromium; install it, or set SIMNET_BROWSER"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    """Opens a page, and afterwards holds it to no error and no request."""
    tab, trouble = browser.new_page(), []
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", trouble.append)
    tab.on(
        "request",
        lambda request: request.url.startswith(("file:", "blob:")) or trouble.append(request.url),
    )

    def opened(path, fragment=""):
        tab.goto(Path(path).resolve().as_uri() + fragment)
        return tab

    yield opened
    tab.close()
    assert trouble == []


def at_round(tab, k):
    expect(tab.locator("body")).to_have_attribute("data-round", str(k))


def number(tab, selector, name=""):
    return float(re.search(rf"{name}(-?[\d.]+(e-?\d+)?)", tab.inner_text(selector))[1])


def test_the_numbers_shown_are_the_records(cli, open_page):
    cli("run paper --rounds 300 --log --out r --drop 0,1,2 --corrupt 1,2,2,1")
    cli("view r --no-open --out r.html")
    tab, rows = open_page("r.html"), table("r/trajectory.csv")
    at_round(tab, 0)
    tab.click("#forward")
    tab.keyboard.press("ArrowRight")
    at_round(tab, 2)
    marks = {"delivered": "", "lost": " ✕", "corrupted": "→"}
    for link, entry in enumerate(logged("r")[36:54]):
        frame = tab.locator(f'[data-frame="{link}"]')
        expect(frame).to_have_text(entry["bits"] + marks[entry["fate"]] + entry.get("received", ""))
        expect(frame).to_have_class(f"frame {entry['fate']}")
    tab.click('[data-frame="0"]')
    expect(tab.locator("#frames .now")).to_contain_text("lost (drop)")
    expect(tab.locator("#facts")).to_contain_text("budget = 2 bits")

    tab.click('[data-node="3"] circle', force=True)
    tab.locator("#scrubber").fill("258")
    tab.click("#back")
    at_round(tab, 257)
    told = simnet.explain("r", 3, 257)
    assert tab.locator("#update .line").all_text_contents() == told.update
    assert number(tab, "#before", "y = ") == pytest.approx(told.before["estimate"], rel=1e-5)
    for name in ("imbalance", "mse"):
        assert number(tab, f"#figure-{name}") == pytest.approx(float(rows[257][name]), rel=1e-5)
    assert tab.url.endswith("#round=257&node=3")
    tab.keyboard.press("End")
    at_round(tab, 300)
    assert number(tab, "#before", "y = ") == pytest.approx(
        float(table("r/nodes.csv")[3]["estimate"]), rel=1e-5
    )


def test_the_fragment_the_counter_and_playing(open_page):
    simnet.view("lesson-2").save("p.html")
    tab = open_page("p.html", "#round=1&node=C")
    expect(tab.locator("#inspector h2")).to_have_text("Node C")
    expect(tab.locator("#counter")).to_have_text("6")  # the digits 0 2 0, with a last base of 3
    tab.select_option("#speed", "200")
    tab.click("#play")
    tab.click("#reveal")  # playing stops at the lesson's question
    at_round(tab, 2)
    tab.click("#play")
    at_round(tab, 20)
    expect(tab.locator("#play")).to_have_text("Play")


@pytest.mark.parametrize("lesson", range(1, 7))
def test_each_lesson_walks_through_its_rounds(cli, open_page, lesson):
    cli(f"lessons {lesson} --out . --no-open")
    tab = open_page(f"lesson-{lesson}.html")
    for step in simnet.run(f"lesson-{lesson}", rounds=0).scenario.lesson.steps:
        at_round(tab, step.round)
        if step.question:
            tab.click("#reveal")
        expect(tab.locator("#lesson-text")).to_contain_text(step.text)
        tab.click("#lesson-next")
    expect(tab.locator("#lesson-text")).to_contain_text("Try it.")


def test_labels_stay_text(open_page):
    labels = ["</script><img src=x>", '<!--<script>"the run"', "__proto__"]
    result = simnet.run(
        list(zip(labels, labels[1:] + labels[:1], strict=True)), rounds=3, description=labels[0]
    )
    result.view().save("p.html")
    tab = open_page("p.html")
    for node, label in enumerate(sorted(labels)):
        tab.click(f'[data-node="{node}"] circle', force=True)
        expect(tab.locator("#inspector h2")).to_have_text(f"Node {label}")
    tab.fill("#search", labels[0])
    tab.press("#search", "Enter")
    expect(tab.locator("#inspector h2")).to_have_text(f"Node {labels[0]}")
    assert tab.locator("img").count() == 0

    write(
        "notebook.html",
        '<meta charset="utf-8">' + result._repr_html_() + result.view()._repr_html_(),
    )
    tab = open_page("notebook.html")
    expect(tab.frame_locator("iframe").locator("#subtitle")).to_have_text(labels[0])


COUNTING = """
import simnet

class Counting(simnet.Protocol):
    frame = simnet.Layout(parity=1)
    state = ("heard",)

    def start(self):
        self.heard = 0

    def send(self, k):
        return self.frame(parity=k % 2) if k != 1 else None

    def receive(self, k, inbox):
        self.heard += len(inbox)
"""


@pytest.mark.parametrize("trusted", [False, True])
def test_a_users_protocol_is_shown_with_or_without_its_code(cli, open_page, trusted):
    code = write("mine.py", COUNTING)
    cli("run --graph complete:3 --protocol mine.py:Counting --rounds 5 --log --out r")
    if not trusted:
        code.unlink()
    assert (
        cli(
            "view r --no-open --out p.html --rounds 1:4" + " --protocol mine.py:Counting" * trusted
        ).status
        == 0
    )
    tab = open_page("p.html", "#round=3&node=1")
    expect(tab.locator("#update")).to_contain_text("heard: 4 → 6")
    expect(tab.locator("#heard")).to_contain_text("from 0, 2: 1 (parity=1)")
    expect(tab.locator("#figure-bits")).to_have_text("12")


@pytest.mark.parametrize("protocol", ["push-sum", "integer-balance", "delta-push-sum"])
def test_a_crowded_network_shows_the_chosen_nodes_links(open_page, protocol):
    simnet.view("complete:30", protocol=protocol, rounds=3).save("p.html")
    expect(open_page("p.html").locator("[data-link]")).to_have_count(2 * 29)


def test_absent_links_and_delays_are_shown(open_page):
    turns = [[("a", "b"), ("b", "c")], [("c", "a")]]
    values = {"a": [1, 2], "b": [3, 4], "c": [5, 6]}
    simnet.view(schedule=turns, values=values, protocol="push-sum", delay=1, rounds=4).save(
        "p.html"
    )
    tab = open_page("p.html")
    tab.click('[data-node="1"] circle', force=True)
    expect(tab.locator(".link.absent")).to_have_count(1)
    expect(tab.locator("#sent")).to_contain_text("arrives 1 round later")
    expect(tab.locator("#before")).to_contain_text("estimate = [3, 4]")
    at_round(tab, 0)
    tab.keyboard.press("ArrowRight")
    expect(tab.locator(".link.absent")).to_have_count(2)
    expect(tab.locator("#heard")).to_contain_text("from a, sent in round 0")
    expect(tab.locator("#sent")).to_contain_text("to c: no link in this round")


def middle(tab, node):
    box = tab.locator(f'[data-node="{node}"] circle').bounding_box()
    return complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_a_map_is_to_scale_and_zooms_and_pans(open_page):
    places = {"a": (0, 0), "b": (4, 0), "c": (0, 3)}
    simnet.view([("a", "b"), ("b", "c"), ("c", "a")], positions=places, rounds=2).save("p.html")
    tab = open_page("p.html")
    at_round(tab, 0)
    a, b, c = (middle(tab, node) for node in range(3))
    assert (c - a) / (b - a) == pytest.approx(-0.75j, abs=0.01)  # up the screen
    tab.mouse.move(a.real, a.imag)
    tab.mouse.wheel(0, -400)
    expect(tab.locator("#network")).to_have_attribute("data-zoom", "2.72")
    assert middle(tab, 0) == pytest.approx(a, abs=3)
    assert middle(tab, 1) - middle(tab, 0) == pytest.approx(2.718 * (b - a), abs=3)
    tab.mouse.down()
    tab.mouse.move(a.real + 60, a.imag - 40, steps=3)
    tab.mouse.up()
    assert middle(tab, 0) == pytest.approx(a + 60 - 40j, abs=3)
    expect(tab.locator("#inspector h2")).to_have_text("Click a node or a link")
    tab.click('[data-node="0"] circle', force=True)
    expect(tab.locator("#inspector h2")).to_have_text("Node a")
    tab.click("#zoom-fit")
    assert middle(tab, 1) == pytest.approx(b, abs=1)


def test_a_node_is_found_by_its_label(open_page):
    simnet.view("grid:22,16", rounds=2).save("p.html")
    tab = open_page("p.html")
    at_round(tab, 0)
    expect(tab.locator("[data-link]")).to_have_count(0)
    tab.keyboard.press("/")
    tab.keyboard.type("20 ")  # neither key may act on the page, and 200 must not be taken for it
    tab.keyboard.press("Enter")
    expect(tab.locator("#inspector h2")).to_have_text("Node 20")
    expect(tab.locator("[data-link]")).to_have_count(8)
    expect(tab.locator("#play")).to_have_text("Play")
    stage = tab.locator("#network").bounding_box()
    centre = complex(stage["x"] + stage["width"] / 2, stage["y"] + stage["height"] / 2)
    assert middle(tab, 20) == pytest.approx(centre, abs=2)
    tab.fill("#search", "nobody")
    tab.press("#search", "Enter")
    expect(tab.locator("#search-note")).to_have_text("no such node")


def test_a_key_jumps_from_fault_to_fault(cli, open_page):
    faults = "--drop 0,1,1 --silence 1,7:7 --corrupt 0,1,41"
    cli(f"view paper --rounds 3:60 {faults} --no-open --out p.html")
    tab = open_page("p.html")
    at_round(tab, 3)
    assert re.findall(r"M(\d+)", tab.get_attribute("#fault-marks path", "d")) == ["4", "38"]
    for key, k in (("f", 7), ("f", 41), ("f", 41), ("Shift+F", 7)):
        tab.keyboard.press(key)
        at_round(tab, k)
    out_links = sum(source == "1" for source, _ in simnet.run("paper", rounds=0).weights)
    expect(tab.locator("#fault-count")).to_have_text(f"{out_links} faults")
    tab.click("#next-fault")
    at_round(tab, 41)
    expect(tab.locator("#next-fault")).to_be_disabled()


def test_colour_shows_the_error_beside_the_largest(open_page):
    simnet.view("ring:4", values=[14, 9, 7, 10], rounds=1).save("p.html")
    tab = open_page("p.html")
    at_round(tab, 0)
    tab.keyboard.press("c")
    expect(tab.locator("#legend")).to_contain_text("full colour: ±4")
    styles = [tab.get_attribute(f'[data-node="{node}"] circle', "style") for node in (0, 1, 3)]
    found = [re.search(r"--(\w+)\) (\d+)%", style).groups() for style in styles]
    assert found == [("positive", "100"), ("negative", "50"), ("positive", "0")]
    assert tab.url.endswith("colour=error")


def test_on_a_map_a_fault_is_marked_and_long_labels_stay_whole(open_page):
    names = [f"Zürich {i}" for i in range(20)]
    places = {name: (i % 5, i // 5) for i, name in enumerate(names)}
    links = [(a, b) for a in names for b in names if a != b]
    drop = [{"source": names[0], "target": names[7], "round": 1}]
    simnet.view(links, positions=places, drop=drop, rounds=3).save("p.html")
    tab = open_page("p.html")
    at_round(tab, 0)
    expect(tab.locator(".faulty")).to_have_attribute("d", "")
    tab.keyboard.press("f")
    at_round(tab, 1)
    x0, y0, x1, y1 = map(float, re.findall(r"[\d.]+", tab.get_attribute(".faulty", "d")))
    assert (y1 - y0) / (x1 - x0) == pytest.approx(-1 / 2)
    tab.keyboard.press("/")
    tab.keyboard.type("zurich 13")
    tab.keyboard.press("Enter")
    expect(tab.locator(".tag.chosen")).to_have_text("Zürich 13")


ROUGH = {"loss": 0.3, "flip": 0.002, "jitter": 0.01, "deadline": 0.012, "delay": (0, 2)}


def events_graph(frames, labels, rounds):
    """A point for each node before each round, joined along nodes and by frames that arrived."""
    graph = nx.DiGraph(((i, k), (i, k + 1)) for i in labels for k in range(rounds + 3))
    for frame in frames:
        if frame["fate"] not in ("lost", "late"):
            arrival = frame.get("arrives", frame["round"]) + 1
            graph.add_edge((frame["src"], frame["round"]), (frame["dst"], arrival))
    return graph


def test_the_causal_past_is_the_ancestors_in_the_log(open_page):
    simnet.run("ring-chords:7,0.1", protocol="push-sum", rounds=24, log=True, out="r", **ROUGH)
    simnet.view("r").save("p.html")
    labels = list("0123456")
    graph = events_graph(logged("r"), labels, 24)
    tab = open_page("p.html", "#round=0&node=0&view=spacetime")
    for k in range(24):
        node = labels[k % 7]
        expect(tab.locator("#inspector h2")).to_have_text(f"Node {node}")
        at_round(tab, k)
        ancestors = nx.ancestors(graph, (node, k + 1))
        latest = {i: max((t for j, t in ancestors if j == i), default=None) for i in labels}
        shown = {}
        for line in tab.locator("#past .line").all_text_contents():
            moment, nodes = re.fullmatch(r"(?:before round (\d+)|none): (.*)", line).groups()
            shown |= dict.fromkeys(nodes.split(", "), moment and int(moment))
        assert shown == {i: t for i, t in latest.items() if i != node}
        shaded = tab.locator("[data-past]").evaluate_all("all => all.map(e => ({...e.dataset}))")
        latest[node] = k + 1
        assert shaded
        assert all(latest[each["past"]] == int(each["until"]) for each in shaded)
        tab.keyboard.press("ArrowDown")
        tab.keyboard.press("ArrowRight")


def test_the_causal_past_does_not_pass_through_a_restart(open_page):
    harsh = {"crash": 0.15, "recover": 0.5, "wake": 0.7, "delay": (0, 2), "rounds": 24}
    result = simnet.run("ring-chords:5,0.2", protocol="flood", log=True, out="r", **harsh)
    simnet.view("r").save("p.html")
    labels, is_down = list("01234"), np.isnan(result.history("estimate"))
    graph = events_graph([f for f in logged("r") if f["fate"] != "down"], labels, 24)
    graph.remove_edges_from(((str(i), k), (str(i), k + 1)) for k, i in np.argwhere(is_down))
    tab = open_page("p.html", "#round=0&node=0&view=spacetime")
    for _ in range(4):
        tab.keyboard.press("o")  # until all the rounds are in view
    expect(tab.locator(".dot")).to_have_count(25 * 5)
    for k in range(24):
        at_round(tab, k)
        end = labels[k % 5], k + 1
        shaded = tab.locator("[data-past]").evaluate_all("all => all.map(e => ({...e.dataset}))")
        shown = {(s["past"], t) for s in shaded for t in range(int(s["from"]), int(s["until"]) + 1)}
        assert shown == nx.ancestors(graph, end) | {end}
        tab.keyboard.press("ArrowDown")
        tab.keyboard.press("ArrowRight")


def test_nodes_that_are_down_or_asleep_and_their_frames(open_page):
    harsh = {"down": [{"node": 1, "rounds": [2, 4]}], "wake": {3: 1e-9}, "medium": "collisions"}
    values = [1, 2, 6, 11]
    simnet.view("complete:4", protocol="flood", values=values, rounds=8, **harsh).save("p.html")
    tab = open_page("p.html", "#round=3&node=1")
    expect(tab.locator("#inspector h2")).to_have_text("Node 1 is down")
    expect(tab.locator("#heard")).to_contain_text("not heard (its receiver is down)")
    expect(tab.locator("#network .cross:visible")).to_have_count(1)
    expect(tab.locator("#network .badge")).to_have_text(["", "", "", "zz"])
    expect(tab.locator(".frame.down")).to_have_count(2)
    expect(tab.locator(".frame.collided")).to_have_count(2)
    assert not re.search("diverged|has none", tab.inner_text("#legend"))
    expect(tab.locator("#figure-estimates")).to_have_text("average 6")
    assert tab.get_attribute('#chart-estimates [data-label="1"]', "d").count("M") == 2
    tab.keyboard.press("t")
    expect(tab.locator("#lines .cross")).to_have_count(3)
    for words in ("⊗down", "zzasleep", "collided", "its receiver is down"):
        expect(tab.locator("#legend")).to_contain_text(words)


def test_a_run_may_begin_and_end_with_no_node_up(open_page):
    down = [{"node": i, "rounds": span} for i in (0, 1) for span in ([0, 1], [5])]
    page = simnet.view("ring:2", protocol="flood", values=[1, 2], down=down, rounds=6)
    page.save("p.html")
    page.save("p.gif")
    tab = open_page("p.html")
    expect(tab.locator("#figure-estimates")).to_have_text("no node is up")
    tab.locator("#scrubber").fill("3")
    expect(tab.locator("#figure-estimates")).to_have_text("average 1.5")


def test_a_rejected_block_is_marked_in_its_last_round(open_page):
    corrupt = [{"source": 0, "target": 1, "round": 0}]
    layers = {"checksum": 8, "block": 3, "corrupt": corrupt}
    simnet.view("ring:2", protocol="flood", rounds=6, **layers).save("p.html")
    tab = open_page("p.html")
    for k, badge in enumerate(["", "", "!", ""]):
        at_round(tab, k)
        expect(tab.locator("#network .badge")).to_have_text(["", badge])
        tab.keyboard.press("ArrowRight")
    tab.keyboard.press("t")
    expect(tab.locator("#lines .badge")).to_have_text(["!"])


def test_each_arrow_runs_as_its_frame_did(open_page):
    simnet.run("ring-chords:7,0.1", protocol="push-sum", rounds=8, log=True, out="r", **ROUGH)
    simnet.view("r").save("p.html")
    frames, tab = logged("r"), open_page("p.html")
    at_round(tab, 0)
    tab.keyboard.press("t")
    expect(tab.locator(".dot")).to_have_count(9 * 7)
    dots = tab.locator(".dot").evaluate_all(
        "all => all.map(e => [e.cx.baseVal.value, e.cy.baseVal.value])"
    )
    origin, (column, row) = np.array(dots[0]), np.subtract(dots[8], dots[0])

    def drawn(kind):
        """Where each arrow begins and ends, in rounds and in nodes."""
        lines = tab.get_attribute(f".arrows.{kind} .line", "d").split("M")[1:]
        points = [np.array(re.findall(r"-?[\d.]+", line), float).reshape(-1, 2) for line in lines]
        return np.array([((each[[0, -1]] - origin) / (column, row)).ravel() for each in points])

    def wanted(chosen, share=1):
        starts = np.array([(f["round"], int(f["src"])) for f in chosen])
        ends = np.array([(f.get("arrives", f["round"]) + 1, int(f["dst"])) for f in chosen])
        return pytest.approx(np.hstack([starts, starts + share * (ends - starts)]), abs=0.2)

    for fate, share in {"delivered": 1, "corrupted": 1, "lost": 0.45, "late": 0.75}.items():
        kind = "plain" if fate == "delivered" else fate
        assert drawn(kind) == wanted([f for f in frames if f["fate"] == fate], share)

    tab.locator(".dot").nth(7 * 7 + 3).click(force=True)  # node 3, after round 6
    at_round(tab, 6)
    expect(tab.locator("#inspector h2")).to_have_text("Node 3")
    past = nx.ancestors(events_graph(frames, "0123456", 8), ("3", 7)) | {("3", 7)}
    delivered = [f for f in frames if f["fate"] == "delivered"]
    outside = [f for f in delivered if (f["dst"], f.get("arrives", f["round"]) + 1) not in past]
    assert drawn("plain") == wanted(outside)
    assert len(drawn("past")) + len(drawn("route")) == len(delivered) - len(outside)
    assert tab.url.endswith("#round=6&node=3&view=spacetime")


@pytest.mark.parametrize(
    ("scenario", "k", "heading"),
    [("lost-frame", 2, "Link a → b"), ("planted-bug", 0, "Click a node or a link")],
)
def test_a_broken_invariant_is_shown_as_check_words_it(open_page, scenario, k, heading):
    with pytest.raises(simnet.ProtocolError) as raised:
        simnet.run(scenario, check=True)
    rule, detail = re.search(r'"(.*?)": (.*)', str(raised.value)).groups()
    simnet.view(scenario, rounds=9).save("p.html")
    tab = open_page("p.html", "#round=7")
    at_round(tab, 7)
    expect(tab.locator("#violation b")).to_have_text(re.compile(f"Round {k}.*“{rule}”"))
    expect(tab.locator("#violation p")).to_have_text(detail)
    tab.keyboard.press("b")
    at_round(tab, k)
    expect(tab.locator("#inspector h2")).to_have_text(heading)


def test_a_record_shown_without_its_code_says_what_stopped_it(cli, open_page):
    write("mine.py", "import simnet\nclass Mine(simnet.Consensus): pass")
    assert cli("run lost-frame --protocol mine.py:Mine --check --log --out r").status == 1
    simnet.view("r").save("p.html")
    tab = open_page("p.html")
    expect(tab.locator("#violation b")).to_contain_text("Round 2, link a → b, breaks the rule")
    tab.click("#to-violation")
    at_round(tab, 2)
    expect(tab.locator("#frames .now")).to_contain_text("lost (drop)")
    simnet.view("r", rounds=1).save("early.html")
    expect(open_page("early.html").locator("#violation")).to_contain_text("not on this page")


def test_a_page_claims_no_more_than_it_checked(open_page):
    class Careless(simnet.Consensus):
        invariants = {"careless": lambda step: 1 / (step.number - 1) and None}

    page = simnet.view("ring:3", protocol=Careless, rounds=4)
    assert sum("not checked from round 1 on" in note for note in page.notes) == 1
    page.save("p.html")
    at_round(tab := open_page("p.html"), 0)
    expect(tab.locator("#violation")).to_be_hidden()
    simnet.view("planted-bug", rounds=(1, 30)).save("late.html")
    expect(open_page("late.html").locator("#violation")).to_contain_text("before 1 were not")


class Tally(simnet.Protocol):
    """Node i adds i in each round. Node 0 has no tally until round 2, and none has an estimate."""

    frame = simnet.Layout(bit=1)
    state = ("word", "tally")

    def start(self):
        self.word, self.tally = "12", None if self.node.label == "0" else 0

    def send(self, k):
        return self.frame(bit=0)

    def receive(self, k, inbox):
        if self.tally is not None or k == 1:
            self.tally = (k + 1) * int(self.node.label)


def test_a_number_in_the_state_is_coloured_and_charted(open_page):
    simnet.view("ring:4", protocol=Tally, rounds=4).save("p.html")
    tab = open_page("p.html", "#round=1&node=3")
    expect(tab.locator("#colour option")).to_have_text(["colour and chart: tally"])
    expect(tab.locator("#legend")).to_contain_text("lowest tally: 1highest: 3has none")
    expect(tab.locator("circle.blank")).to_have_count(1)
    styles = [tab.get_attribute(f'[data-node="{node}"] circle', "style") for node in (1, 2, 3)]
    found = [re.search(r"--(\w+)\) (\d+)%", style).groups() for style in styles]
    assert found == [("negative", "100"), ("positive", "0"), ("positive", "100")]
    expect(tab.locator("#figure-state")).to_have_text("3: 3")
    curves = tab.locator("#chart-state .curve").evaluate_all(
        "all => all.map(e => e.getAttribute('d'))"
    )
    heights = [np.array(re.findall(r" ([\d.]+)", curve), float) for curve in curves]
    zero, twelve = heights[-1][[0, -1]]
    tallies = [np.round(12 * (each - zero) / (twelve - zero)).tolist() for each in heights]
    assert tallies == [[0] * 3, *([i * k for k in range(5)] for i in (1, 2, 3, 3))]


class Crashed(simnet.Protocol):
    state = ("naps",)

    def start(self):
        self.naps = 0

    def send(self, k):
        return None

    def receive(self, k, inbox):
        self.naps += 1


@pytest.mark.parametrize("crashed", [0, 2])
def test_a_role_need_have_none_of_the_protocols_state(open_page, crashed):
    values = [0.1, 0.2, 0.3, 0.4]
    page = simnet.view("ring:4", values=values, roles={str(crashed): Crashed}, rounds=5)
    page.save("p.html")
    tab = open_page("p.html", f"#round=3&node={crashed}&colour=state.naps")
    expect(tab.locator("#role")).to_contain_text("Crashed")
    expect(tab.locator("#before .line")).to_have_text(["naps = 3"])
    expect(tab.locator("#network circle.blank")).to_have_count(3)
    tab.keyboard.press("Home")
    tab.keyboard.press("n")
    expect(tab.locator("#role")).to_have_text("Runs the protocol consensus")
    expect(tab.locator("#before")).to_contain_text(f"estimate y = {values[crashed + 1]}")
    titles = [str(i) if i == crashed else f"{i}: y = {y}" for i, y in enumerate(values)]
    expect(tab.locator(".node > title")).to_have_text(titles)
    tab.keyboard.press("t")
    tab.keyboard.press("End")
    expect(tab.locator("#past")).to_contain_text("none")  # its one in-neighbour is silent


QUIET = """import sys
for line in sys.stdin:
    print("00" if line.startswith("send") else "volts=3.5", flush=True)
"""


def test_a_record_of_a_program_is_shown_without_it(open_page):
    program = write("quiet.py", QUIET)
    command = {"1": [sys.executable, "quiet.py", "<b>"]}
    simnet.run("ring:3", programs=command, rounds=4, log=True, out="r")
    program.unlink()
    simnet.view("r").save("p.html")
    tab = open_page("p.html", "#round=2&node=1&colour=error")
    expect(tab.locator("#role")).to_contain_text("quiet.py '<b>', meant to implement consensus")
    expect(tab.locator("#before")).to_contain_text("volts = 3.5")
    expect(tab.locator("#legend")).to_contain_text("has none")
    expect(tab.locator("#legend")).not_to_contain_text("diverged")


def test_a_page_that_fails_leaves_no_program_running():
    def fail(done, total):
        raise ZeroDivisionError

    write("quiet.py", QUIET)
    with pytest.raises(ZeroDivisionError) as raised:  # its traceback keeps the replay alive
        simnet.view("ring:3", programs={"1": [sys.executable, "quiet.py"]}, progress=fail)
    assert raised.traceback
    assert not [child for child in psutil.Process().children() if "quiet.py" in child.cmdline()]
