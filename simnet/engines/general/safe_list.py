"""The operations that a compiled protocol may use. Whatever is not listed here runs in SimPy.

Each row has some operations and a pattern for their operands' types, which are spelled so:

    b i f      a truth value, a 64-bit whole number, a 64-bit real
    n          a number of another width, or an unsigned one
    B1 I2 …    an array of one of those four, with its number of dimensions
    <if>       a tuple, here of a whole number and a real
    s 0 :      text, None, a slice
    d t        the dtype float64, and any other
    r          a range or an iterator
    x          `self`, a link, a frame, a function or a module

A keyword comes before its operand, as in `F2axis=i`. Where Numba's own version of an operation
falls short, `number_rules` and `array_rules` replace it or guard it. Add a row only together with
a use of it in `tests/simnet/generated_protocols.py`, which holds every row to Python.
"""

import re
from enum import Enum
from typing import Any

from numba import config, types


class Safety(Enum):
    """How a compiled operation compares with Python's."""

    EXACT = "gives Python's bits"
    ROUNDING = "differs in rounding at most"


_NUMBER, _VECTOR, _ARRAY, _ANY_ARRAY = "[bif]", "[BIF]1", r"[BIF]\d", r"[BIFN]\d"
_EITHER, _REALS, _WHOLES = f"({_NUMBER}|{_ARRAY})", r"(f|F\d)", r"([bi]|[BI]\d)"
_SHAPE, _DTYPE, _INDEX = "(i|<i+>)", "((dtype=)?[dt])?", "([i:]|<[i:0]+>|[BI]1)"
_AS_REALS = "((dtype=)?d)?"
_COMPARISONS = "< <= > >= == !="
_C_LIBRARY = (
    "math.exp math.expm1 math.log math.log1p math.log2 math.log10 math.sin math.cos math.tan "
    "math.asin math.acos math.atan math.sinh math.cosh math.tanh math.erf math.erfc"
)

_EXACT = [
    (f"+ - * / // % ** divmod math.pow math.atan2 math.copysign {_COMPARISONS}", _NUMBER * 2),
    ("<< >>", "ii"),
    ("~", r"i|[BI]\d"),
    ("bool not round math.floor math.ceil math.trunc math.sqrt math.fabs", _NUMBER),
    ("math.isnan math.isinf math.isfinite", "[if]"),
    # With Intel's vector library installed, Numba calls that in place of the C library.
    ("" if config.USING_SVML else _C_LIBRARY, "[if]"),  # type: ignore[attr-defined]
    ("int float", "[bifn]"),
    ("float bool not", "s"),
    ("np.float64 np.int64 np.float32", _NUMBER),
    ("min max", f"{_NUMBER}{{2,}}|<(i+|f+)>|{_VECTOR}"),
    ("== !=", "ss"),
    ("in", "<s+>s|<i+>i"),
    ("is is_not", ".+0"),
    ("range", "i{1,3}"),
    ("slice", "[i0]{2,3}"),
    ("enumerate zip", f"(r|<[bif]+>|{_ARRAY})+"),
    ("len", f"<.*>|{_ANY_ARRAY}"),
    ("getitem", f"<.*>[i:]|{_ANY_ARRAY}{_INDEX}"),
    ("setitem", rf"F\d{_INDEX}{_EITHER}|I\d{_INDEX}(f|{_WHOLES})|B\d{_INDEX}(b|B\d)"),
    ("setitem", rf"N\d{_INDEX}{_NUMBER}"),
    # Elementwise.
    (f"+ - * / % {_COMPARISONS} np.add np.subtract np.multiply np.divide", _EITHER * 2),
    ("np.minimum np.maximum np.logical_and np.logical_or", _EITHER * 2),
    ("& | ^ //", _WHOLES * 2),
    ("neg pos abs np.absolute np.negative np.sign np.square np.sqrt np.logical_not", _EITHER),
    ("np.floor np.ceil np.trunc np.rint np.round np.isnan np.isinf np.isfinite", _REALS),
    ("np.where", rf"B\d{_EITHER}{_EITHER}|B1"),
    ("np.clip", _EITHER * 3),
    # Reductions.
    ("np.sum np.mean", "[BF]1"),
    ("np.sum", r"[BI]\d"),
    ("sum np.cumsum np.argmin np.argmax np.nonzero np.flatnonzero", _VECTOR),
    ("np.min np.max np.amin np.amax np.any np.all np.count_nonzero", _ARRAY),
    ("np.sort ndarray.sort", "[IF]1"),
    ("np.argsort", "[IF]1(kind=s)?"),
    # Making arrays.
    ("np.zeros np.ones np.empty", _SHAPE + _DTYPE),
    ("np.zeros_like np.ones_like np.empty_like", _ANY_ARRAY + _DTYPE),
    ("np.full", _SHAPE + _NUMBER + _AS_REALS),
    ("np.full_like", rf"F\d{_NUMBER}|I\d[bi]"),
    ("np.arange", "i{1,3}" + _AS_REALS),
    ("np.eye", "i"),
    ("np.array", f"(<[bif]+>|<(<[bif]+>)+>){_AS_REALS}"),
    ("np.copy ndarray.flatten", _ANY_ARRAY),
    ("ndarray.astype", _ANY_ARRAY + "[dt]"),
    ("ndarray.fill", f"F\\d{_NUMBER}|I\\d[bi]|B\\db"),
    ("np.concatenate", f"<({_VECTOR})+>"),
    ("np.outer", "F1F1"),
    ("np.roll", _VECTOR + "i"),
]

_ROUNDING = [
    (f"{_C_LIBRARY} math.gamma math.lgamma", "[if]"),
    ("math.hypot", "[if][if]"),
    ("np.exp np.expm1 np.exp2 np.log np.log1p np.log2 np.log10", _EITHER),
    ("np.sin np.cos np.tan np.arctan np.sinh np.cosh np.tanh", _EITHER),
    ("** np.power", f"{_REALS}{_EITHER}|{_EITHER}{_REALS}"),
    ("np.hypot", _EITHER * 2),
    ("@ np.dot", "F[12]F[12]"),
    ("np.linalg.norm", "F1"),
    ("np.linalg.solve", "F2F[12]"),
    ("np.linalg.inv", "F2"),
    ("np.sum", r"F\d|F2(axis=)?i"),
    ("np.mean np.var np.std", _ARRAY),
    ("np.prod np.median", "F1"),
    ("np.linspace", "[if][if]i"),
    ("sum", "<f+>"),  # from Python 3.12 on, `sum` compensates for rounding
]

#: What to write in place of some operations that are not listed.
REWRITES = {
    "round": "write round(x * 100) / 100",
    "np.round": "write np.round(x * 100) / 100",
    "np.argpartition": 'write np.argsort(x, kind="stable")',
    "np.partition": "write np.sort(x)",
    "np.ravel": "index the array itself, or take a copy with x.flatten()",
    "np.linalg.norm": "write it out, as in np.abs(x).sum()",
    "setitem": "give both sides one dtype, as with x.astype(np.int64), or set items in a loop",
    "//": "write np.floor(x / y)",
    "~": "write `not x`",
    "print": "look at one trial with --trace or `simnet explain`",
}


def _by_operation(rows: list[tuple[str, str]]) -> dict[str, list[str]]:
    patterns: dict[str, list[str]] = {}
    for names, pattern in rows:
        for name in names.split():
            patterns.setdefault(name, []).append(pattern)
    return patterns


LISTED = {Safety.EXACT: _by_operation(_EXACT), Safety.ROUNDING: _by_operation(_ROUNDING)}


def safety_of(operation: str, operands: str) -> Safety | None:
    """None if the operation is not listed for operands of these types."""
    for safety, patterns in LISTED.items():
        if any(re.fullmatch(pattern, operands) for pattern in patterns.get(operation, ())):
            return safety
    return None


_LETTERS: list[tuple[Any, str]] = [
    (types.NoneType, "0"),
    (types.UnicodeType, "s"),
    (types.SliceType, ":"),
    (types.DTypeSpec, "t"),
    ((types.RangeType, types.IteratorType, types.Pair), "r"),
    ((types.Callable, types.Module), "x"),
]


def plain(kind: Any) -> Any:
    """The type of a value once it is known not to be None, whatever constant it may be."""
    if isinstance(kind, types.Optional):
        kind = kind.type
    return types.unliteral(kind)


def items_of(kind: Any) -> tuple[Any, ...]:
    """The types in a tuple's."""
    return tuple(plain(kind))


def spelled(kind: Any) -> str:
    """One of Numba's types in the letters above, with `?` for any other."""
    kind = plain(kind)
    if isinstance(kind, types.Boolean | types.Integer | types.Float):
        return {"bool": "b", "int64": "i", "float64": "f"}.get(kind.name, "n")
    if isinstance(kind, types.Array):
        return f"{spelled(kind.dtype).upper()}{kind.ndim or '?'}"
    if isinstance(kind, types.BaseTuple):
        return f"<{''.join(map(spelled, items_of(kind)))}>"
    if isinstance(kind, types.DTypeSpec) and kind.dtype == types.float64:
        return "d"
    letter = next((letter for classes, letter in _LETTERS if isinstance(kind, classes)), "?")
    return getattr(kind, "letter", letter)
