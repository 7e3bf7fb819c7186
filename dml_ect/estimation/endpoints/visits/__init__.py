"""Earlier visits, or reasons for leaving. docs/visits.md gives the model."""

from .copying import arms_at_visit
from .models import SeveralVisits

__all__ = ["SeveralVisits", "arms_at_visit"]
