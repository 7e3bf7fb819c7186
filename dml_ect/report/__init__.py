"""Results for people: the report with its files, and the terminal summary."""

from .files import render_files
from .terminal import render_summary

__all__ = ["render_files", "render_summary"]
