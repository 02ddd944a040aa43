"""The live page without a browser: its replies, its server, its widget, and grading."""

import http.client
import json
import signal
import threading
from pathlib import Path
from urllib.parse import urlsplit

import networkx as nx
import psutil
import pytest

import simnet
from simnet.live.replies import reply_to
from tests.browsing import served
from tests.support import edit, wait_until, write

RING = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")]


def ask(page, /, **request):
    return json.loads(page._session.answer(json.dumps(request).encode()))


def on_link(kind, source, target, **more):
    return {"kind": kind, "source": source, "target": target, **more}


def handed_in(lesson, name, *edits):
    page = simnet.play(lesson)
    assert "problem" not in ask(page, new=edits)
    page.save(name)
    return name


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("paper", {"seed": 3, "loss": 0.1, "delay": "0:2"}),
        ("sensor-field", {}),
        ("slow-radio", {}),
        ("lesson-6", {}),
        ("planted-bug", {}),
        ("random:20,0.3", {"undirected": True, "tune": True}),
        ("ring:3", {"values": [[1, 2], [3, 4], [5, 7]], "protocol": "push-sum", "target": [3, 4]}),
        ("ring:3", {"values": lambda rng, labels: rng.normal(size=3), "data": [1, [2, 3], 4]}),
        ("ring:4", {"roles": {"1": ("consensus", {"hold": 2})}, "link_up": 0.8}),
        ([("1", "01", 0.9), ("01", "=x\n", 0.5), ("=x\n", "1", 0.7)], {"loss_from_strength": True}),
    ],
)
def test_an_unedited_scenario_is_saved_as_the_same_run(source, settings):
    simnet.play(source, rounds=30, **settings).save("saved.toml")
    ours, theirs = simnet.run("saved.toml"), simnet.run(source, rounds=30, **settings)
    assert ours.summary | {"notes": []} == theirs.summary | {"notes": []}


def power(kind, k, node="b"):
    return {"kind": kind, "node": node, "round": k}


@pytest.mark.parametrize(
    ("steps", "spans"),
    [
        ([2], [(2,)]),
        ([2, 5], [(2, 4)]),
        ([2, 2], []),
        ([2, 5, 7], [(2, 4), (7,)]),
        ([2, 5, 5], [(2,)]),
        ([2, 5, 0], [(0,)]),
    ],
)
def test_switching_off_and_restarting_in_turn(steps, spans):
    page, kinds = simnet.play(RING, rounds=9), ["switch_off", "restart", "switch_off"]
    assert "problem" not in ask(page, new=[*map(power, kinds, steps)])
    assert [entry.rounds for entry in page.scenario.down] == spans


@pytest.mark.parametrize(
    "settings",
    [
        {"wake": {"b": 0.5}},
        {"wake": {"*": 0.8, "a": 0.3, "b": 0.5}, "crash": 0.05, "recover": 0.3},
        {"acknowledge": True, "down": [{"node": "b", "rounds": [3]}], "announce_down": True},
        {"checksum": 8, "block": 4, "flip": 0.01, "down": [{"node": "a", "rounds": [3, 6]}]},
    ],
)
def test_a_harsh_scenario_survives_edits_and_is_graded(settings):
    changes = {"add_node": 1, "remove_node": 1, "down": 1}
    task = {"text": "Try.", "changes": changes, "below": {"mse": 9}}
    lesson = {"title": "Harsh", "question": "Why?", "challenge": task}
    given = {"graph": RING, "protocol": "flood", "rounds": 40, "lesson": lesson, **settings}
    simnet.play(**given).save("lesson.toml")
    page = simnet.play("lesson.toml")
    edits = [{"kind": "add_node", "node": "a"}, {"kind": "remove_node", "node": "b"}]
    reply = ask(page, new=[*edits, power("switch_off", 9, "c")])
    assert "problem" not in reply
    page.save("saved.toml")
    (grade,) = simnet.grade("lesson.toml", "saved.toml")
    assert (grade.solved, grade.verdict) == (True, reply["run"]["verdict"]["text"])
    assert grade.mse == pytest.approx(reply["run"]["series"]["mse"][-1], rel=1e-9)
    assert grade.bits == reply["run"]["series"]["bits"][-1]


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([power("switch_off", 1), power("restart", 3)], "Solved!"),
        ([power("switch_off", 1, "a")], "Solved!"),
        ([power("switch_off", 1), power("switch_off", 1, "c")], "but not switch off 2 nodes."),
        ([power("restart", 5, "a")], "but not undo 1 fault."),
    ],
)
def test_a_challenge_counts_the_nodes_switched_off(edits, words):
    task = {"text": "Try.", "changes": {"down": 1}, "below": {"mse": 9}}
    lesson = {"title": "Off", "question": "Why?", "challenge": task}
    page = simnet.play(RING, rounds=9, down=[{"node": "a", "rounds": [4, 6]}], lesson=lesson)
    assert words in ask(page, new=edits)["run"]["verdict"]["text"]


def test_a_record_can_be_played_with_another_protocol():
    simnet.run("paper", rounds=20, out="record")
    page = simnet.play("record")
    ask(page, new=[{"kind": "protocol", "name": "push-sum"}])
    other = simnet.run("paper", rounds=20, protocol="push-sum")
    assert simnet.run(page.scenario).estimates == other.estimates


def test_changing_one_random_value_keeps_the_others():
    page, drawn = simnet.play(RING), simnet.run(RING, rounds=0).estimates
    ask(page, new=[{"kind": "value", "node": "b", "value": "0.25"}])
    assert simnet.run(page.scenario, rounds=0).estimates == drawn | {"b": 0.25}
    assert page.scenario.range == (0, 1)


def test_faults_go_with_their_link_and_a_second_flip_undoes_the_first():
    page = simnet.play(RING, rounds=5)
    flip = on_link("flip", "a", "b", round=1, bit=1)
    ask(page, new=[flip, flip | {"bit": 0}, flip, on_link("lose", "a", "c", round=1)])
    assert [entry.bit for entry in page.scenario.corrupt] == [0]
    ask(page, new=[on_link("lose", "a", "c", round=1), on_link("remove_link", "a", "c")])
    assert page.scenario.drop == ()


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"kind": "protocol", "name": "evil.py:Evil"}, "only a protocol from its list"),
        ({"kind": "protocol", "name": "os:system"}, "only a protocol from its list"),
        ({"kind": "set", "graph": "evil.py:f"}, "graph cannot be"),
        ({"kind": "set", "programs": {"a": "./evil"}}, "programs cannot be"),
        ({"kind": "value", "node": "a", "value": "evil.py:f"}, "value cannot be"),
        ({"kind": "move", "positions": "places.csv"}, "positions cannot be"),
        ({"kind": "set", "rounds": 10**9}, "1 to 10,000 rounds"),
        ({"kind": "set", "budget": 10**9}, "budget cannot be"),
        ({"kind": "set", "budget": 1}, "raise the budget to 2"),
        ({"kind": "parameter", "name": "hold", "value": "0"}, "hold must be"),
        ({"kind": "parameter", "name": "nope", "value": 1}, "no parameter nope"),
        ({"kind": "value", "node": "a", "value": "nan"}, "finite"),
        ({"kind": "remove_node", "node": "c"}, "from b to a"),
        ({"kind": "silence", "node": "z"}, "no node z"),
        (power("switch_off", 1, "z"), "no node z"),
        (power("restart", 1), "not switched off in round 1"),
        (on_link("add_link", "a", "b"), "b already hears a"),
        (on_link("add_link", "a", "a"), "no link to itself"),
        (on_link("lose", "b", "a", round=1), "no link from b to a"),
        (on_link("flip", "a", "b", round=1, bit=2), "bit"),
        ("text", "edit cannot be"),
    ],
)
def test_a_bad_edit_is_refused_and_the_next_is_still_made(bad, words):
    write("evil.py", "open('ran', 'w')")
    good = {"kind": "set", "seed": 7}
    reply = ask(simnet.play(RING, rounds=5), new=[bad, good])
    assert words in reply["problem"]["text"]
    assert (reply["edits"], reply["form"]["settings"]["seed"]) == ([good], "7")
    assert not Path("ran").exists()


def test_a_node_that_would_lose_all_its_links_is_not_dropped_in_silence():
    star = [("hub", "a"), ("a", "hub"), ("hub", "b"), ("b", "hub"), ("a", "c"), ("c", "a")]
    reply = ask(simnet.play(star, rounds=5), new=[{"kind": "remove_node", "node": "hub"}])
    assert (reply["problem"]["nodes"], "run" in reply) == (["b"], False)


def test_a_parameter_of_free_text_cannot_be_set():
    from dataclasses import dataclass

    class Reading(simnet.Balance):
        @dataclass(frozen=True)
        class Parameters(simnet.Balance.Parameters):
            path: str = "a.txt"
            either: float | str = 1.0
            several: tuple[int, ...] = ()
            limit: float | None = None

    page = simnet.play(RING, protocol=Reading, rounds=5)
    names = [each["name"] for each in ask(page)["form"]["parameters"]]
    assert names == ["hold", "balance_bits", "limit"]
    assert "problem" in ask(page, new=[{"kind": "parameter", "name": "path", "value": "b.txt"}])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"graph": "ring:61"}, "up to 60 nodes"),
        ({"graph": "complete:24"}, "500 links"),
        ({"graph": "complete:20", "rounds": 2000}, "1 to 1,724 rounds"),
        ({"schedule": ["ring:3"]}, "schedule"),
        ({"graph": "ring:3", "programs": {"*": "./node"}}, "programs"),
        ({"graph": "ring:3", "target": lambda values, data: 0}, "target"),
    ],
)
def test_what_the_page_cannot_run_is_refused_at_the_start(settings, words):
    with pytest.raises(simnet.InputError, match=words):
        simnet.play(**settings)


def test_the_number_of_nodes_and_edits_is_bounded():
    page = simnet.play("ring:59", rounds=1)
    reply = ask(page, new=[{"kind": "add_node", "node": "0"}] * 2)
    assert (len(reply["run"]["labels"]), "up to 60" in reply["problem"]["text"]) == (60, True)
    assert "cannot read" in ask(page, edits=[{"kind": "set"}] * 501)["problem"]["text"]
    for message in (b"", b"[]", b'{"number": "x"}', b'{"wants": 3}'):
        assert "cannot read" in json.loads(page._session.answer(message))["problem"]["text"]


def test_a_reply_needs_no_thread_and_skims_only_the_snapshots(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    first = simnet.play("lesson-5").scenario
    whole, quick = (reply_to(first, request)["run"] for request in ({}, {"near": [95, 96]}))
    kept = [each if i in (0, 2, 3) else "" for i, each in enumerate(whole["chunks"])]
    assert quick["chunks"] == kept  # a chunk has 32 rounds, and round 2 has a question
    assert repr(quick | {"chunks": []}) == repr(whole | {"chunks": []})


def test_a_newer_request_stops_an_older_one():
    began, rounds, replies = threading.Event(), [], []

    class Slow(simnet.Balance):
        def send(self, k):
            if not began.is_set():
                began.set()
                wait_until(lambda: page._session._latest["p"] == 2)
            rounds.append(k)
            return super().send(k)

    page = simnet.play(RING, protocol=Slow, rounds=1000)
    older = threading.Thread(target=lambda: replies.append(ask(page, page="p", number=1)))
    older.start()
    assert began.wait(60)
    newer = ask(page, page="p", number=2, new=[{"kind": "set", "rounds": 3}])
    older.join()
    assert (replies[0]["isOvertaken"], max(rounds)) == (True, 2)
    assert newer["run"]["series"]["round"] == [0, 1, 2, 3]
    assert "run" in ask(page, page="another", number=1, new=[{"kind": "set", "rounds": 3}])


@pytest.mark.slow
def test_the_server_answers_only_its_own_page_and_ends_cleanly():
    with served("ring:3", "--rounds", "5") as server:
        url = urlsplit(server.url)

        def status(method, query=url.query, body=b"{}", **headers):
            connection = http.client.HTTPConnection(url.hostname, url.port)
            connection.request(method, f"/?{query}", body, headers)
            with connection.getresponse() as response:
                connection.close()
                return response.status

        listening = [each for each in psutil.net_connections() if each.pid == server.pid]
        assert [tuple(each.laddr) for each in listening] == [("127.0.0.1", url.port)]
        for method in ("GET", "POST"):
            assert status(method) == status(method, Origin=f"http://{url.netloc}") == 200
            assert status(method, "") == status(method, url.query[:-1] + "%C3%A9") == 403
            assert status(method, Host=f"example.invalid:{url.port}") == 403
            assert status(method, Origin="http://example.invalid") == 403
            assert status(method, Origin="null") == 403
        assert status("POST", body=None, **{"Content-Length": str(10**8)}) == 413
        with pytest.raises(simnet.InputError, match="cannot listen on port"):
            simnet.play("ring:3").serve(url.port)
        assert status("POST", body=b'{"new": [{"kind": "set", "seed": 8}]}') == 200
        server.send_signal(signal.SIGINT)
        assert (server.wait(30), "Traceback" in (said := server.stderr.read())) == (0, False)
        assert simnet.run(said.split()[-1]).scenario.seed == 8


def test_the_widget_carries_requests_and_replies():
    page, sent = simnet.play(RING, rounds=5), []
    assert "application/vnd.jupyter.widget-view+json" in page._repr_mimebundle_()[0]
    page._widget.send = lambda *message: sent.append(message)
    request = json.dumps({"new": [on_link("add_link", "b", "a")]})
    page._widget._handle_custom_msg({"id": "x", "request": request}, [])
    wait_until(lambda: sent)
    assert (sent[0][0], len(json.loads(sent[0][1][0])["run"]["links"])) == ({"id": "x"}, 5)
    assert ["b", "a"] in page.scenario.graph


SOLUTIONS = {
    1: on_link("remove_link", "A", "C"),
    2: on_link("add_link", "B", "A"),
    3: {"kind": "parameter", "name": "hold", "value": "16"},
    4: {"kind": "parameter", "name": "level_bits", "value": "6"},
    5: on_link("lose", "a", "b", round=0),
    6: on_link("flip", "b", "c", round=1, bit=0),
}


@pytest.mark.parametrize("number", SOLUTIONS)
def test_each_challenge_has_a_solution_and_needs_one(number):
    Path("class").mkdir()
    for name, edits in (("idle", []), ("solver", [SOLUTIONS[number]])):
        handed_in(f"lesson-{number}", f"class/{name}.toml", *edits)
    assert [each.solved for each in simnet.grade(f"lesson-{number}", "class")] == [False, True]


def test_a_folder_is_graded_by_the_teachers_rules(cli):
    for name in ("class/ann", "class/.git"):
        Path(name).mkdir(parents=True)
    write("class/.git/config", "")
    write("evil.py", "open('ran', 'w')")
    right = SOLUTIONS[1]
    move = {"kind": "move", "positions": {"A": [0, 0], "B": [1, 0], "C": [1, 1]}}
    handed_in("lesson-1", "class/ann/scenario.toml", right, move)
    handed_in("lesson-1", "class/adds.toml", on_link("add_link", "B", "A"))
    handed_in("lesson-1", "class/values.toml", right, {"kind": "value", "node": "A", "value": 0.15})
    edit(handed_in("lesson-1", "class/goal.toml"), "mse = 0.002", "mse = 9")
    edit(handed_in("lesson-1", "class/target.toml"), "format = 1", "target = 0.525")
    edit(handed_in("lesson-1", "class/step.toml", right), "alpha_offset = 10", "alpha_offset = 2")
    edit(handed_in("lesson-1", "class/code.toml", right), '"dithered"', '"evil.py:Evil"')
    write("class/file.toml", 'graph = "../secret.csv"')
    write("class/essay.pdf", b"%PDF-1.4\n\xff\xfe\x00")
    grades = {each["file"]: each for each in cli("grade lesson-1 class --json").json}
    expected = {
        "adds.toml": "you may remove 1 link, but not add 1 link.",
        "ann/scenario.toml": "Solved!",
        "code.toml": "names code",
        "essay.pdf": "cannot be run",
        "file.toml": "does not list its graph",
        "goal.toml": "must be below 0.002",
        "step.toml": "not change the parameter alpha_offset",
        "target.toml": "not change the target",
        "values.toml": "not change 1 value",
    }
    assert {name: words in grades[name]["verdict"] for name, words in expected.items()} == (
        dict.fromkeys(grades, True)
    )
    ring = nx.DiGraph(["AB", "BC", "CA"])
    assert grades["ann/scenario.toml"]["mse"] == simnet.run("lesson-1", graph=ring).mse
    assert cli("grade lesson-1 class").out.endswith("1 of 9 solved the challenge.\n")
    assert not Path("ran").exists()


def test_a_teachers_own_challenge_counts_each_kind_of_change(refused):
    lesson = """
        graph = "ring:4"
        rounds = 20
        drop = [{ source = "0", target = "1", round = 3 }]
        [lesson]
        title = "t"
        question = "q"
        challenge = { text = "c", changes = { add_node = 1 }, above = { bits = 200 } }
    """
    write("own.toml", lesson)
    add = {"kind": "add_node", "node": "1"}
    cases = {
        "Solved! The number of bits sent ends at 240": [add],  # 6 links × 2 bits × 20 rounds
        "not add 2 nodes": [add, add],
        "not add 1 link": [add, on_link("add_link", "4", "2")],
        "not undo 1 fault": [add, on_link("mend", "0", "1", round=3)],
        "not flip 1 bit": [on_link("flip", "1", "2", round=3)],
        "not silence 1 node": [{"kind": "silence", "node": "1"}],
        "not change the protocol": [{"kind": "protocol", "name": "push-sum"}],
        "not change the rounds": [{"kind": "set", "rounds": 99}],
        "not add 1 link or remove 1 node": [
            on_link("add_link", "0", "2"),
            {"kind": "remove_node", "node": "1"},
        ],
    }
    for i, (words, edits) in enumerate(cases.items()):
        assert (
            words in simnet.grade("own.toml", handed_in("own.toml", f"{i}.toml", *edits))[0].verdict
        )
    assert "Not yet" in simnet.grade("own.toml", "own.toml")[0].verdict
    assert "no challenge" in refused("grade paper .")
    assert "no files" in refused("grade own.toml nowhere")
    edit("own.toml", "add_node", "add_nodes")
    assert "add_node" in refused("grade own.toml .")


def test_a_wider_level_is_sent_and_a_spare_budget_is_named():
    narrow = simnet.run("lesson-4", budget=3)
    wide = simnet.run("lesson-4", budget=3, parameters={"level_bits": 3})
    assert "dithered sends 1. To send more, raise its parameter level_bits" in " ".join(
        narrow.notes
    )
    assert (wide.summary["bits"], wide.notes) == (2 * 3 * 1000, [])
    assert sum(wide.estimates.values()) == pytest.approx(1.5)
    fast = simnet.run("lesson-4", parameters={"level_bits": 3}, engine="fast")
    assert fast.estimates == wide.estimates


def test_a_pair_of_reals_is_shown_to_ten_digits():
    simnet.run("paper", protocol="coded-push-sum", rounds=21, out="r")
    twins = simnet.explain("r", 1, 20).sections()["Before"][6]
    assert twins.startswith("twins = 0: (")
    assert max(map(len, twins.replace("(", " ").replace(")", " ").split())) <= 14
