"""Small phrases for messages."""


def counted(number: int, noun: str) -> str:
    """Return, say, '1 hole' or '1,200 holes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
