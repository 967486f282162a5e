"""What each generator asks for holding reserve."""

from dataclasses import dataclass

from .._types import Array
from ..notes import Note


@dataclass(frozen=True, eq=False)
class Offers:
    """Both arrays have shape (2, generators of the case): row 0 is up, and row 1 is down."""

    price: Array
    """Per MW and hour, zero or more."""
    most: Array
    """In MW: zero for no offer, and infinite for no limit."""
    notes: tuple[Note, ...] = ()
    """What the source left open, or what of it is not used."""
