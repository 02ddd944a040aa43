"""The manual's tables of keys and of features. `python -m tests.reference_table` writes them."""

import re
from itertools import groupby

from simnet.keys import in_groups
from simnet.scenario.features import FEATURES, TOOLS
from tests.support import ROOT

PATH = ROOT / "docs/reference.md"
COMBINATIONS = ROOT / "docs/combinations.md"


def _row(name, key):
    option = f" Its option is `--{key.option}`." if key.option else ""
    shown = f"[`{name}`]({key.page})" if key.page else f"`{name}`"
    return f"| {shown} | {key.default_text} | {key.description}{option} |\n"


def with_current_table(page):
    tables = "".join(
        f"### {group}\n\n| Key | Default | Meaning |\n|---|---|---|\n"
        + "".join(_row(*pair) for pair in pairs)
        + "\n"
        for group, pairs in groupby(in_groups(), lambda pair: pair[1].group)
    )
    return re.sub(
        r"(?s)(<!-- From simnet/keys\.py.*?\n\n).*?(?=^## )",
        lambda found: found[1] + tables,
        page,
        flags=re.M,
    )


def _title(feature):
    return feature.title or ", ".join(f"`{key}`" for key in feature.keys or [feature.name])


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def with_current_features(page):
    by_tool = [
        [_title(row), *("yes" if tool in row.tools.split() else "no" for tool in TOOLS)]
        for row in FEATURES
    ]
    pairs = [
        [_title(row), ", ".join(map(_title, refused)), f"{row.needs[0].upper()}{row.needs[1:]}."]
        for index, row in enumerate(FEATURES)
        if (refused := [above for above in FEATURES[:index] if not row.allows(above)])
    ]
    tables = iter(
        [
            _table(["Feature", *(tool.title for tool in TOOLS.values())], by_tool),
            _table(["Feature", "Is refused with", "Why, and what to do"], pairs),
        ]
    )
    page = re.sub(r"(?m)(^\|.*\n)+", lambda _: next(tables), page)
    return re.sub(r"(?<![`\w-])(--[a-z][\w-]*( push-sum)?)", r"`\1`", page)


if __name__ == "__main__":
    PATH.write_text(with_current_table(PATH.read_text("utf-8")), "utf-8")
    COMBINATIONS.write_text(with_current_features(COMBINATIONS.read_text("utf-8")), "utf-8")
