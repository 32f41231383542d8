"""Users' text, made safe to show."""


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a name cannot steer its display."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in str(text))
