"""What a regulator should do, for any model with a [harvest] table: analyses joined with simulation."""

from foodchain.policy.comparison import compare
from foodchain.policy.control import optimal_path
from foodchain.policy.noise import linear_range, risk
from foodchain.policy.resilience import tradeoff
from foodchain.policy.sampling import survey
from foodchain.policy.value import present_value

__all__ = ["compare", "linear_range", "optimal_path", "present_value", "risk", "survey", "tradeoff"]
