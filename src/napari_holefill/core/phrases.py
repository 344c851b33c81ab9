"""Small phrases for messages."""


def counted(number: int, noun: str) -> str:
    """Return, say, '1 hole' or '1,200 holes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figure(value: float) -> str:
    """Return a measurement to about four digits, without an exponent if it is large."""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
