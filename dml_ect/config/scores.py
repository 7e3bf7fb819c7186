"""A score, as a config names it."""

from pathlib import Path
from typing import Any

from ..estimation.scores import Score
from ..estimation.scores.registry import available_scores, score_factory
from .learners import import_object
from .loading import Section


class ScoreConfig(Section):
    """A registered name or an import path, and any values of the score's parameters."""

    score: str = "primary"
    params: dict[str, Any] = {}

    shorthand = "score"

    def build(self, folder: Path) -> Score:
        """Return the score with its parameters. An import path is looked for from the config's `folder`."""
        is_path = "." in self.score and self.score.lower() not in available_scores()
        factory = import_object(self.score, folder) if is_path else score_factory(self.score)
        if is_path and not (isinstance(factory, Score) or (isinstance(factory, type) and issubclass(factory, Score))):
            raise ValueError(f"{self.score!r} is not a dml_ect.Score, nor a subclass of it.")
        if isinstance(factory, Score):
            if self.params:
                raise ValueError(f"{self.score!r} already has its parameters. To give params, name its class.")
            return factory
        try:
            return factory(**self.params)
        except TypeError as error:
            raise ValueError(f"The score {self.score!r} cannot be made with params {self.params}: {error}") from error
