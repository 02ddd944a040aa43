"""The rounds of any protocol: who is called when, and what reaches whom.

Each function is compiled apart, and only if a cohort needs it. They call each other by address.
"""

from typing import Any

import numpy as np

from simnet.engines.cohort import (
    AWAITED,
    FINISHED,
    FOLLOWED,
    FRAMES,
    FRAMES_SENT,
    FRAMES_SHARED,
    GIVEN_UP,
    IMBALANCE,
    LAST_ABOVE,
    MSE,
)
from simnet.engines.general.draws import ABSENT
from simnet.engines.general.memory import call, cells, int16s, reals, stage

#: The stages' numbers, which are their places in `METHODS`.
SEND, SEND_TO, HEAR, TALLY, UPDATE = range(5)


def run_rounds(table: Any, first: int, count: int, _: int) -> int:
    """Run `count` rounds, or only measure if that is 0. Returns the number done.

    It stops early, and returns `-1 - done`, if a trial that is followed has just met the
    tolerance, finished or been given up.
    """
    trials, is_estimating = table.trials, table.estimate_row >= 0
    judged_by = MSE if is_estimating else IMBALANCE
    status, errors = cells(table.status, 0), reals(table.latest, judged_by * trials)
    for offset in range(max(count, 1)):
        k, row = first + offset, 0
        if count:
            call(table.send, (table, k, offset, 0))
            call(table.receive, (table, k, 0, 0))
            k, row = k + 1, cells(table.rows, offset)[0]
        if is_estimating and (row >= 0 or table.tolerance):
            call(table.measure_mse, (table, row, 0, 0))
        if table.weight_row >= 0 and (row >= 0 or (table.tolerance and not is_estimating)):
            call(table.measure_imbalance, (table, 0, 0, 0))
        has_news = False
        for t in range(trials):
            if row >= 0:
                figures, latest = reals(table.figures, 3 * row * trials + t), reals(table.latest, t)
                figures[IMBALANCE * trials] = latest[IMBALANCE * trials]
                figures[MSE * trials] = latest[MSE * trials]
                figures[FRAMES * trials] = status[FRAMES_SENT * trials + t]
            if not status[FOLLOWED * trials + t]:
                continue
            has_news |= status[GIVEN_UP * trials + t] != 0
            if errors[t] < table.tolerance:
                has_news |= status[AWAITED * trials + t] != 0
            else:
                status[LAST_ABOVE * trials + t] = k
            if table.finished_row >= 0:
                finished, i = cells(table.node_cells, table.finished_row * trials + t), 0
                while i < table.nodes and finished[i * table.node_height * trials]:
                    i += 1
                status[FINISHED * trials + t] = i == table.nodes
                has_news |= i == table.nodes
        if has_news:
            return -1 - (k - first)
    return count


def broadcast(table: Any, k: int, offset: int, _: int) -> int:
    """The first half of round k: each node sends one frame to all its out-neighbours."""
    trials, stages, shared = table.trials, table.stages, table.parameters
    given_up, counts = (
        table.status + 8 * GIVEN_UP * trials,
        cells(table.status, FRAMES_SENT * trials),
    )
    first_outbox = k % table.frame_rounds * table.outboxes
    for i in range(table.nodes):
        if table.count_links:
            call(table.count_links, (table, k, i, 0))
        node = table.node_cells + 8 * i * table.node_height * trials
        frame = table.frames + 8 * (first_outbox + i) * table.frame_height * trials
        stage(stages, (SEND, shared, node, 0, frame, 0, given_up, trials, k, 0))
        degrees, is_sent = cells(node, table.degree_row * trials), cells(frame, 0)
        for t in range(trials):
            counts[t] += degrees[t] & -is_sent[t]  # the degree if it was sent, else 0
        if table.has_metrics:
            for t in range(trials):
                counts[(FRAMES_SHARED - FRAMES_SENT) * trials + t] += (
                    max(degrees[t] - 1, 0) * is_sent[t]
                )
        if table.sent:
            cells(table.sent, offset * table.outboxes)[i] = is_sent[0]
    return 0


def send_to_each(table: Any, k: int, offset: int, _: int) -> int:
    """The same for a protocol with `send_to`, which has a frame for each out-link."""
    trials, stages, shared = table.trials, table.stages, table.parameters
    given_up, counts = (
        table.status + 8 * GIVEN_UP * trials,
        cells(table.status, FRAMES_SENT * trials),
    )
    first_outbox, first_fate = (
        k % table.frame_rounds * table.links,
        k % table.fate_rounds * table.links,
    )
    for i in range(table.nodes):
        if table.count_links:
            call(table.count_links, (table, k, i, 0))
        node = table.node_cells + 8 * i * table.node_height * trials
        stage(stages, (SEND, shared, node, 0, 0, 0, given_up, trials, k, 0))
        for link in range(cells(table.out_starts, i)[0], cells(table.out_starts, i)[1]):
            own = table.out_link_cells + 8 * link * table.out_link_height * trials
            frame = table.frames + 8 * (first_outbox + link) * table.frame_height * trials
            fates = table.fates + 2 * (first_fate + cells(table.as_in_link, link)[0]) * trials
            stage(stages, (SEND_TO, shared, node, own, frame, fates, given_up, trials, k, 0))
            is_sent = cells(frame, 0)
            for t in range(trials):
                counts[t] += is_sent[t]
            if table.sent:
                cells(table.sent, offset * table.outboxes)[link] = is_sent[0]
    return 0


def count_links(table: Any, k: int, i: int, _: int) -> int:
    """Tell node i its out-degree in this round, and each out-link its place."""
    trials, first_fate = table.trials, k % table.fate_rounds * table.links
    degrees = cells(table.node_cells, (i * table.node_height + table.degree_row) * trials)
    for t in range(trials):
        degrees[t] = 0
    for link in range(cells(table.out_starts, i)[0], cells(table.out_starts, i)[1]):
        fates = int16s(table.fates, (first_fate + cells(table.as_in_link, link)[0]) * trials)
        places = cells(
            table.out_link_cells, (link * table.out_link_height + table.index_row) * trials
        )
        if table.index_row >= 0:
            for t in range(trials):
                places[t] = degrees[t]
        for t in range(trials):
            degrees[t] += fates[t] != ABSENT
    return 0


def receive(table: Any, k: int, _: int, __: int) -> int:
    """The second half of round k: each node hears its frames, oldest first, and updates."""
    trials, stages, shared, links = table.trials, table.stages, table.parameters, table.links
    given_up, frame_bytes = table.status + 8 * GIVEN_UP * trials, 8 * table.frame_height * trials
    frames_now, fates_now = k % table.frame_rounds, k % table.fate_rounds
    for i in range(table.nodes):
        node = table.node_cells + 8 * i * table.node_height * trials
        for link in range(cells(table.in_starts, i)[0], cells(table.in_starts, i)[1]):
            own = table.link_cells + 8 * link * table.link_height * trials
            least, age = cells(table.delays, 2 * link)[0], cells(table.delays, 2 * link)[1]
            chooses = table.choose_newest != 0 and least < age
            if chooses:
                call(table.choose_newest, (table, k, link, 0))
            while age >= least:  # before round 0 the rings hold frames that were not sent
                frame_round, fate_round = frames_now - age, fates_now - age
                if frame_round < 0:  # `%` would cost a division for each frame
                    frame_round += table.frame_rounds
                if fate_round < 0:
                    fate_round += table.fate_rounds
                place = fate_round * links + link
                outbox = frame_round * table.outboxes + cells(table.outbox_of, link)[0]
                frame = table.frames + outbox * frame_bytes
                if table.flip_bits:
                    frame = call(
                        table.flip_bits, (table, frame, table.damage + place * frame_bytes, 0)
                    )
                fates = table.chosen if chooses else table.fates + 2 * place * trials
                stage(stages, (HEAR, shared, node, own, frame, fates, given_up, trials, k, age))
                age -= 1
            if table.tallies:
                stage(stages, (TALLY, shared, node, own, 0, 0, given_up, trials, k, 0))
        stage(stages, (UPDATE, shared, node, 0, 0, 0, given_up, trials, k, 0))
    return 0


def choose_newest(table: Any, k: int, link: int, _: int) -> int:
    """For each trial, the age of the newest frame that this link delivers in round k."""
    trials, chosen, span = table.trials, int16s(table.chosen, 0), cells(table.delays, 2 * link)
    for t in range(trials):
        chosen[t] = ABSENT
    for age in range(span[1], span[0] - 1, -1):
        outbox = (k - age) % table.frame_rounds * table.outboxes + cells(table.outbox_of, link)[0]
        is_sent = cells(table.frames, outbox * table.frame_height * trials)
        fates = int16s(table.fates, ((k - age) % table.fate_rounds * table.links + link) * trials)
        for t in range(trials):
            if is_sent[t] and fates[t] == age:
                chosen[t] = age
    return 0


def flip_bits(table: Any, frame: int, damage: int, _: int) -> Any:
    """The address of a damaged copy of the frame."""
    sent, masks, copy = cells(frame, 0), cells(damage, 0), cells(table.spare_frame, 0)
    for cell in range(table.frame_height * table.trials):
        copy[cell] = sent[cell] ^ masks[cell]
        if masks[cell] and cells(table.is_float32, cell // table.trials)[0]:
            bits = np.float32(reals(frame, cell)[0]).view(np.int32) ^ masks[cell]
            reals(table.spare_frame, cell)[0] = np.int32(bits).view(np.float32)
    return table.spare_frame
