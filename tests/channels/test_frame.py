import pickle

import pytest

from channels.frame import Layout


def test_fields_are_packed_in_order_most_significant_bit_first():
    frame = Layout(n=1, level=4)(level=5, n=1)
    assert (frame.bits.to01(), frame.n, frame.level) == ("10101", 1, 5)


def test_a_real_is_its_64_ieee_bits_even_off_a_byte_boundary():
    frame = Layout(flag=1, mass=float)(flag=0, mass=-2.0)
    assert frame.bits.to01() == "0" + "1" + "10000000000" + "0" * 52
    assert frame.flipped([1]).mass == 2.0
    assert pickle.loads(pickle.dumps(frame)).fields == {"flag": 0, "mass": -2.0}


@pytest.mark.parametrize("value", [4, -1, 0.5, float("nan")])
def test_a_value_that_does_not_fit_is_refused(value):
    with pytest.raises(ValueError, match="'x' holds a whole number from 0 to 3"):
        Layout(x=2)(x=value)


def test_nothing_but_bits_can_be_put_on_a_frame():
    frame = Layout(x=1)(x=1)
    with pytest.raises(AttributeError):
        frame.secret = 0.123
    with pytest.raises(TypeError):
        frame.bits[0] = 0
    frame.fields["x"] = 7
    assert frame.fields == {"x": 1}
