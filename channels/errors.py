"""The ways of breaking the medium's rules."""


class ChannelError(Exception):
    """A node broke a rule of the medium."""


class BudgetError(ChannelError):
    """More was sent on a link in one round than it carries."""


class DirectionError(ChannelError):
    """A link was used backwards, or does not exist."""
