"""Simulated trials whose true effect is known: the public face of `simulation.designs`."""

from .simulation.designs import (
    Design,
    Gammas,
    ResampledDesign,
    SelectionDesign,
    get_design,
    make_ect_data,
    register_design,
    true_effect,
)

__all__ = [
    "Design",
    "Gammas",
    "ResampledDesign",
    "SelectionDesign",
    "get_design",
    "make_ect_data",
    "register_design",
    "true_effect",
]
