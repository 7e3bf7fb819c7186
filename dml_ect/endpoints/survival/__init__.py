"""A time to event. docs/survival.md gives the model."""

from .endpoint import TimeToEvent

__all__ = ["TimeToEvent"]
