"""The part of the MATLAB language that case files use: tables, arithmetic and assignments.

Text is parsed and its arithmetic done with numpy. Nothing in a file is ever run as code.
"""

from .statements import read_fields

__all__ = ["read_fields"]
