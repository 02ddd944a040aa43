"""The largest inputs that simnet takes. Beyond them it refuses at once rather than fill memory."""

from simnet.errors import InputError

NODES = 5_000_000
LINKS = 25_000_000
FILE_BYTES = 500_000_000  # also after decompression
DOCUMENT_BYTES = 200_000_000  # of XML, JSON, GML, Pajek and xlsx, whose parsers hold it all
DOT_BYTES = 2_000_000  # pydot is slow
CELLS = 20_000_000  # of a spreadsheet
ITEMS = 10_000_000  # of a document: its tags, commas and brackets
TURNS = 1_000_000  # the rounds of a schedule's table
LINE_LENGTH = 5_000_000
NESTING = 100
DOT_NESTING = 10  # pydot's time doubles with each level
SCENARIO_BYTES = 20_000_000
MAGNITUDE = 1e100  # of values and the range, so that squared errors stay finite


def refuse_above(amount: float, limit: float, unit: str, subject: str) -> None:
    """Raise `InputError` if `subject`, such as a file, has more than `limit` of this `unit`."""
    if amount > limit:
        raise InputError(
            f"{subject} has more than {limit:,.0f} {unit}, which is simnet's limit; "
            "use a smaller one"
        )


def refuse_large_document(text: str, kind: str, subject: str) -> None:
    refuse_above(len(text), DOCUMENT_BYTES, f"bytes of {kind}", subject)
    refuse_above(sum(map(text.count, "<,[")), ITEMS, "tags, commas and brackets", subject)


def refuse_large_network(nodes: float, links: float, subject: str) -> None:
    refuse_above(nodes, NODES, "nodes", subject)
    refuse_above(links, LINKS, "links", subject)
