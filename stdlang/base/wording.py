"""Small pieces of messages."""

from __future__ import annotations


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 state" or "2,000 states"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
