"""What a run writes, and reading it back."""

from .stage import Snapshots, Stage

__all__ = ["Snapshots", "Stage"]
