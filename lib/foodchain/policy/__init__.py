"""What a regulator should do, for any model with a [harvest] table: analyses joined with simulation."""

from foodchain.policy.comparison import Comparison, compare
from foodchain.policy.control import OptimalPath, optimal_path
from foodchain.policy.noise import LinearRange, Share, linear_range, risk
from foodchain.policy.resilience import Guarded, Setting, Tradeoff, tradeoff
from foodchain.policy.sampling import MarginSample, survey
from foodchain.policy.value import present_value

__all__ = ["compare", "linear_range", "optimal_path", "present_value", "risk", "survey", "tradeoff"]
__all__ += ["Comparison", "Guarded", "LinearRange", "MarginSample", "OptimalPath", "Setting", "Share", "Tradeoff"]
