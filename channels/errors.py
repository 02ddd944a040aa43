"""The ways in which a node and its links can fail each other."""


class ChannelError(Exception):
    """A node broke a rule of the medium."""


class BudgetError(ChannelError):
    """More was sent on a link in one round than it carries."""


class DirectionError(ChannelError):
    """A link was used backwards, or does not exist."""


class OverrunError(Exception):
    """A link has lost more than its receiver can ever make up for. No node is at fault."""
