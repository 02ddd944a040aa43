"""Noticing when a frame's layout tells its receiver something that its bits do not.

A receiver reads a frame through the sender's `Layout`, which is not sent. That is fair if there is
only one. With several, it is fair if they all begin with the same field, the *tag*, and no value
of the tag is used with two of them. A real receiver could then read the tag and know the rest.
"""

from channels.frame import Frame, Layout, fields_of

#: A wider first field is taken for data. This also bounds the number of tags to remember.
_WIDEST_TAG = 16


class LayoutWatch:
    """Is shown the frames that are sent, and keeps a `warning` if their layouts are not fair."""

    def __init__(self) -> None:
        self.warning: str | None = None
        self._first: Layout | None = None
        self._are_several = False
        self._by_tag: dict[str, str] = {}

    def see(self, frame: Frame) -> Layout | None:
        """Look at one frame. Returns a layout whose frames the sender need not show any more."""
        layout = frame.layout
        if self.warning:
            return layout
        first = self._first = self._first or layout
        name, tag = repr(layout), fields_of(layout)[0]
        self._are_several = self._are_several or name != repr(first)
        if tag.bit_count > _WIDEST_TAG or tag.bit_count != fields_of(first)[0].bit_count:
            rival = repr(first)
        else:
            rival = self._by_tag.setdefault(frame.bits[: tag.bit_count].to01(), name)
        if rival != name:
            self.warning = (
                f"Warning: frames were sent as {rival} and as {name}, and their bits do not say "
                "which. Each receiver was told the layout for nothing, so `bits` is too low, "
                "unless it could know the layout from the round's number. Begin every layout "
                "with one small field whose value tells the rest."
            )
        return None if self._are_several else layout
