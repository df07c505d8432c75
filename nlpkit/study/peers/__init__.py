"""Other people's solvers, run on the same functions as ours."""

from importlib.metadata import version

from nlpkit.study.attempt import Method
from nlpkit.study.peers.through_casadi import Ipopt, Uno
from nlpkit.study.peers.through_scipy import Slsqp, TrustConstr

_PEERS: dict[str, tuple[type[Ipopt | Uno | Slsqp | TrustConstr], str]] = {
    "ipopt": (Ipopt, "casadi"),
    "uno": (Uno, "casadi"),
    "trust-constr": (TrustConstr, "scipy"),
    "slsqp": (Slsqp, "scipy"),
}
PEER_NAMES = tuple(_PEERS)


def make_peer(name: str, **limits: float) -> tuple[Method, str]:
    """The named peer, and the library and version that it comes from."""
    peer, library = _PEERS[name]
    return peer(**limits), f"{library} {version(library)}"  # type: ignore[arg-type]
