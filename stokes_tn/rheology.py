"""Fluids whose viscosity depends on the flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class ShearDependent:
    """A viscosity that is a function of the shear rate sqrt(2 eps : eps).

    `law` takes the rate as a UFL expression, and may use Functions, Constants and coordinates.
    It implies the symmetric stress.
    """

    law: Callable[[Any], Any]
