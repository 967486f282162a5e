"""The models of the network, by name. No other code chooses among them."""

from .case import Case
from .dc.network import DCNetwork
from .network import Network


def build_network(case: Case, name: str = "matpower") -> Network:
    """The case's network in the model of this name."""
    return DCNetwork(case, name)
