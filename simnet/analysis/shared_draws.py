"""Finding a random draw that is made for each link, but gives every link the same number.

A stream has one number for each round, however often it is asked. That surprises someone who wants
noise on each link, and the run gives no sign of it. So the protocol's source is looked through.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

_LOOPS = ast.For, ast.ListComp, ast.DictComp, ast.SetComp, ast.GeneratorExp


def advice_on_draws(name: str, protocol: type) -> list[str]:
    """A sentence for the first such draw, if there is one."""
    for method in ("hear", "tally", "send_to", "receive", "send"):
        code = getattr(getattr(protocol, method, None), "__code__", None)
        if code is None or code.co_argcount < 2:
            continue
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
        except (OSError, SyntaxError):  # it was typed at a prompt
            continue
        parts: list[ast.AST]
        if method in ("hear", "tally", "send_to"):  # the whole method runs once for each link
            parts, remedy = [tree], "link.random"
        else:
            parts = [node for node in ast.walk(tree) if _is_loop_over_links(node)]
            remedy = "a stream for each, from random.fork(label)"
        for part in parts:
            if call := next(_unvarying_draws(part), None):
                return [
                    f"{name} draws `{ast.unparse(call)}` for each link, in {method} (line "
                    f"{code.co_firstlineno + call.lineno - 1}). That gives every link the same "
                    f"number in a round. For independent draws, use {remedy}."
                ]
    return []


def _is_loop_over_links(node: Any) -> bool:
    if not isinstance(node, _LOOPS):
        return False
    loops = getattr(node, "generators", [node])
    return any(word in ast.unparse(each.iter) for each in loops for word in ("inbox", "neighbours"))


def _unvarying_draws(part: ast.AST) -> Iterator[ast.Call]:
    """The single draws in this code that depend on nothing which it changes, nor on the link."""
    nodes = list(ast.walk(part))
    stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
    varying = {ast.unparse(node) for node in stored}
    varying |= {node.arg for node in nodes if isinstance(node, ast.arg)} - {"self", "k"}
    # An array of draws may be shared out among the links, so only one that is used whole counts.
    whole = {
        id(n) for sum_ in nodes if isinstance(sum_, ast.BinOp) for n in (sum_.left, sum_.right)
    }
    for call in nodes:
        if isinstance(call, ast.Call) and getattr(call.func, "attr", "") in ("uniform", "normal"):
            text = ast.parse(ast.unparse(call).replace("link.sent_round", "k"))
            used = {
                ast.unparse(n) for n in ast.walk(text) if isinstance(n, ast.Name | ast.Attribute)
            }
            is_array = len(call.args) + len(call.keywords) > 1
            if "self" in used and not used & varying and (not is_array or id(call) in whole):
                yield call
