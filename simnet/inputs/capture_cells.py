"""What the cells of a capture's file mean. A bad one raises `InputError`, without its place."""

import re
from collections import Counter
from collections.abc import Iterable

from simnet.errors import InputError, counted, shortened
from simnet.inputs.cells import is_missing, unguarded
from simnet.network.network import Network

#: The target of a row that has none.
EVERYONE = -1

WHOLE = re.compile(r"(\d{1,9})(?:[.,]00?)?")  # pandas writes 3.0 in a column with blanks
_BITS = re.compile(r"0b(?P<binary>[01_]*)|0x(?P<hex>[\da-f]*)|'?(?P<plain>[01][01 ]*)(?:\.0)?")
_BARE_HEX = re.compile(r"(?:0x|')?(?P<hex>[\da-f][\da-f :]*)")
_BROADCAST = re.compile(r"\*|all|broadcast|bcast|(0x)?ff(:?ff)*", re.IGNORECASE)


def label_in(cell: str, network: Network) -> str | None:
    """The label of the node that a cell names, if it names one."""
    if cell in network.index:
        return cell
    label = network.spelled(unguarded(cell))
    if label in network.index:
        return label
    if (whole := WHOLE.fullmatch(cell)) and whole[1] in network.index:
        return whole[1]
    if re.fullmatch(r"0x[\da-fA-F]{1,8}", cell) and str(int(cell, 16)) in network.index:
        return str(int(cell, 16))
    return None


def is_nobody(cell: str, network: Network) -> bool:
    """Whether the cell is blank, or stands for a broadcast."""
    return cell not in network.index and (is_missing(cell) or bool(_BROADCAST.fullmatch(cell)))


class Cells:
    """Reads rounds, ends and frames. `sample` has some frames, to show how they are written."""

    def __init__(self, network: Network, bit_count: int, sample: Iterable[str]) -> None:
        self.network, self.bit_count, self.size = network, bit_count, (bit_count + 7) // 8
        self.links = set(network.links)
        #: A binary cell with too few digits, and one with a leading zero, if there has been any.
        self.short = self.padded = ""
        #: How many digits the cells with 0x or 0b have had, and whether any had a leading zero.
        self.widths: set[int] = set()
        self.has_zeros = False
        self.is_hex = self._is_bare_hex(sample)

    def _is_bare_hex(self, sample: Iterable[str]) -> bool:
        bare = [c for c in map(str.lower, sample) if _BARE_HEX.fullmatch(c) and c[:2] != "0x"]
        cells = [re.sub("[' :]", "", cell) for cell in bare]
        if all(cell.startswith("0b") and _BITS.fullmatch(cell) and cell[2:] for cell in cells):
            return False
        width, count = Counter(map(len, cells)).most_common(1)[0]
        if width not in ((self.bit_count + 3) // 4, 2 * self.size) or count < 0.9 * len(cells) - 1:
            return False
        digits = set("".join(cells))
        if digits <= {"0", "1"}:
            return width not in (1, self.bit_count) and any(
                cell[0] == "0" and cell[1:] for cell in cells
            )
        # Short numbers with no letter may be decimal, which matters from 10 on.
        return width > 4 or not digits.isdisjoint("abcdef") or max(map(int, cells)) < 10

    def round(self, cell: str) -> int:
        if whole := WHOLE.fullmatch(cell):
            return int(whole[1])
        raise InputError(f"{shortened(cell)!r} is not a round; write a whole number, such as 1200")

    def ends(self, source: str, target: str) -> tuple[int, int]:
        index, source = self.network.index, self._label(source)
        if is_nobody(target, self.network):
            return index[source], EVERYONE
        target = self._label(target)
        if (source, target) not in self.links:
            self.network.require_link(source, target)
        return index[source], index[target]

    def _label(self, cell: str) -> str:
        label = label_in(cell, self.network) or cell
        self.network.require_node(label)
        return label

    def _digits(self, cell: str) -> tuple[str, str]:
        """How a frame is written, which is "" if it is none, and its digits."""
        found = (self.is_hex and _BARE_HEX.fullmatch(cell.lower())) or _BITS.fullmatch(cell.lower())
        if not found or not found.lastgroup:
            return "", ""
        return found.lastgroup, re.sub("[ _:]", "", found[found.lastgroup])

    def is_stray(self, round: str, source: str, bits: str) -> bool:
        """Whether a line is too unlike a row to be one with a mistake in it."""
        signs = WHOLE.fullmatch(round), label_in(source, self.network), self._digits(bits)[0]
        return sum(map(bool, signs)) < 2

    def is_short(self, cell: str) -> bool:
        """Whether it is a frame with fewer digits than its bits need."""
        form, digits = self._digits(cell)
        if form == "hex":
            return 4 * len(digits) < self.bit_count
        return bool(form) and len(digits) < self.bit_count

    def content(self, cell: str) -> tuple[bytes, bool]:
        """A frame's bytes, and whether it is short."""
        form, digits = self._digits(cell)
        number = int(digits or "0", 16 if form == "hex" else 2)
        if not digits or number >> self.bit_count:
            raise InputError(
                f"{shortened(cell)!r} is not a frame of {counted(self.bit_count, 'bit')}; write "
                "binary digits, or hex after 0x, or check --protocol and its parameters"
            )
        has_zero = digits[0] == "0" and len(digits) > 1
        if form == "plain":
            self._check_plain(cell, len(digits), has_zero=has_zero)
        else:
            self.widths.add(len(digits))
            self.has_zeros |= has_zero and not self.is_short(cell)
        return number.to_bytes(self.size), self.is_short(cell)

    def _check_plain(self, cell: str, width: int, *, has_zero: bool) -> None:
        if width < self.bit_count:
            self.short = cell
        if has_zero:
            self.padded = cell
        # A spreadsheet drops every leading zero or none, and keeps 15 digits of a number.
        if width > self.bit_count or (self.short and (self.padded or self.bit_count > 15)):
            raise InputError(
                f"the frame {shortened(self.short or cell)!r} does not have "
                f"{counted(self.bit_count, 'bit')}; correct it, or check --protocol and its "
                "parameters"
            )
