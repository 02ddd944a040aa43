"""The code alone, against elimination by the book."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.erasure_code import BacklogError, Code, Decoder, Encoder, masks

codes = st.integers(1, 9).flatmap(lambda b: st.builds(Code, st.just(b), st.integers(1, b)))


def transmit(code, losses, seed=0):
    """After each round: the bits sent, the bits released, and the decoder."""
    encoder, decoder, draws = Encoder(code), Decoder(code), random.Random(seed)
    sent = released = ""
    for is_lost in losses:
        data = draws.getrandbits(code.data_bits)
        parities = encoder.parities_for(data)
        bits, count = decoder.hear(None) if is_lost else decoder.hear(data, parities)
        sent += f"{data:0{code.data_bits}b}"
        released += f"{bits:0{count}b}" if count else ""
        yield sent, released, decoder


def determined(code, losses):
    """The length of the prefix that the frames received fix. Here bit t is 1 << t."""
    width, basis = code.data_bits, []

    def reduced(row):
        for other in basis:
            row = min(row, row ^ other)
        return row

    for k in (k for k, is_lost in enumerate(losses) if not is_lost):
        before = k * width
        parities = [
            sum(1 << before - 1 - age for age in range(before) if mask >> age & 1)
            for mask in masks(code, k)
        ]
        for row in [1 << before + b for b in range(width)] + parities:
            if row := reduced(row):
                basis.append(row)
    total = len(losses) * width
    return next((t for t in range(total) if reduced(1 << t)), total)


@settings(max_examples=200)
@given(codes, st.lists(st.booleans(), max_size=150), st.integers(0, 99))
def test_whatever_is_lost_the_bits_released_are_a_prefix_of_those_sent(code, losses, seed):
    for sent, released, decoder in transmit(code, losses, seed):
        assert sent.startswith(released)
        assert decoder.backlog == len(sent) - len(released)


@settings(max_examples=100)
@given(codes, st.lists(st.booleans(), min_size=1, max_size=30))
def test_every_bit_that_can_be_known_in_order_is_released(code, losses):
    *_, (_, released, _) = transmit(code, losses)
    assert len(released) == determined(code, losses)


@pytest.mark.parametrize("code", [Code(2, 1), Code(6, 3), Code(7, 2)])
def test_a_single_loss_is_mended_by_the_next_frame(code):
    for k, (sent, released, decoder) in enumerate(transmit(code, [k % 2 for k in range(200)])):
        assert len(sent) - len(released) == code.data_bits * (k % 2)
        if k and k % 2 == 0:
            first = (k - 1) * code.data_bits
            expected = [(first + b, int(sent[first + b]), (k, b, 0)) for b in range(code.data_bits)]
            assert decoder.mended == expected


def test_a_link_keeps_up_far_beyond_the_memory_and_across_an_outage():
    draws = random.Random(1)
    losses = [draws.random() < 0.3 or 5000 <= k < 5900 for k in range(12_000)] + [False] * 40
    *_, (sent, released, decoder) = transmit(Code(2, 1), losses)
    assert (released, decoder.equation_count) == (sent, 0)


def test_a_bit_older_than_the_memory_is_given_up():
    decoder = Decoder(Code(4, 2))
    for _ in range(2048):
        decoder.hear(None)
    assert decoder.missing() == list(range(4096))
    with pytest.raises(BacklogError):
        decoder.hear(None)


def test_the_masks_never_change():
    # A record replays only if they do not. By `printf '5 1' | openssl dgst -shake128`.
    assert (masks(Code(3, 1), 5)[1] & 2**32 - 1).to_bytes(4, "little").hex() == "18151163"
