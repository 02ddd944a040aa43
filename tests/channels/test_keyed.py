import numpy as np

from channels.keyed import INCREMENT, Stream, key_of, mix

# SplitMix64's widely published test vector: its first outputs for the seed 1234567.
PUBLISHED = [
    6457827717110365317,
    3203168211198807973,
    9817491932198370423,
    4593380528125082431,
    16408922859458223821,
]


def test_published_known_answers():
    counters = np.arange(1, 6, dtype=np.uint64)
    assert mix(np.uint64(1234567) + counters * INCREMENT).tolist() == PUBLISHED
    stream = Stream(1234567)
    assert [stream.uniform(k) for k in range(5)] == [(word >> 11) / 2**53 for word in PUBLISHED]


def test_a_draw_does_not_depend_on_earlier_ones():
    in_order = Stream(5)
    expected = [in_order.uniform(k) for k in range(2000)]
    jumping = Stream(5)
    assert [jumping.uniform(k) for k in (1999, 3, 700, 3)] == [
        expected[k] for k in (1999, 3, 700, 3)
    ]


def test_parts_of_a_key_cannot_run_together():
    assert key_of("1", "23") != key_of("12", "3")
