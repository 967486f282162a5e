"""The columns that a stored table must have, and what they must hold. Others are kept unchecked."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

_Figures = list[float | None]
_Flags = list[Annotated[int, Field(ge=0, le=1)]]
_Alpha = Annotated[float, Field(gt=0, lt=1)]
_RowNumbers = Annotated[str, Field(pattern=r"^[0-9\s]*$")]  # such as "3 12"


@dataclass
class _Generators:
    bus: _Figures
    p_mw: _Figures
    participation: _Figures
    reserve_up_mw: _Figures | None = None
    reserve_down_mw: _Figures | None = None
    committed: _Flags | None = None
    starts: _Flags | None = None
    stops: _Flags | None = None


@dataclass
class _Buses:
    load_mw: _Figures | None = None
    price: _Figures | None = None


@dataclass
class _Outages:
    name: list[str]
    branches: list[_RowNumbers | None]
    generators: list[_RowNumbers | None]
    status: list[str]
    worst_branch: list[int | None] | None = None
    flow_mw: _Figures | None = None
    rating_mw: _Figures | None = None
    loading: _Figures | None = None
    overload_probability: _Figures | None = None
    shortfall_probability: _Figures | None = None


@dataclass
class _Plants:
    forecast_mw: _Figures
    cap_mw: _Figures
    p_mw: _Figures
    expected_mw: _Figures
    curtailed_mw: _Figures
    uncertain: list[bool]


@dataclass
class _DcLines:
    from_bus: _Figures
    to_bus: _Figures
    sent_mw: _Figures
    delivered_mw: _Figures


@dataclass
class _Islands:
    bus: _Figures
    reserve_up_mw: _Figures
    reserve_down_mw: _Figures


@dataclass
class _Storage:
    p_mw: _Figures
    energy_mwh: _Figures


@dataclass
class _Sums:
    name: list[str]
    value: _Figures
    lower: _Figures
    upper: _Figures
    price: _Figures


@dataclass
class DispatchContent:
    """What a dispatch needs beyond the types of its fields. An empty table is left out."""

    generators: _Generators
    alpha: _Alpha = 0.05
    buses: _Buses | None = None
    outages: _Outages | None = None
    plants: _Plants | None = None
    dc_lines: _DcLines | None = None
    islands: _Islands | None = None
    storage: _Storage | None = None


@dataclass
class ScheduleContent:
    """The same for a schedule."""

    times: Annotated[list[str], Field(min_length=1)]
    alpha: _Alpha
    sums: _Sums | None = None
    adequacy: dict[str, _Figures] | None = None
