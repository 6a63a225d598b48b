"""The small numbers that several parts share. One that belongs to a single method is named beside it.

All but the first are relative: shares of the size of whatever is compared.
"""

TINY = 1e-300  # added to a divisor or under a logarithm that may be zero. It changes no other number
LAST_BITS = 1e-15  # a few units in a float's last place: the error of one short formula
ROUNDING = 1e-12  # what rounding can pile up to in a long formula or a small linear system
NEGLIGIBLE = 1e-9  # counts as nothing beside a converged result, with room for a condition number of a thousand
NUDGE = 1e-7  # a step for a difference, or to one side of a point: about where rounding and curvature cost alike
PROMISED = 1e-7  # a result whose estimated error is beyond this gets a note
SAME = 1e-6  # two results that were reached separately are one if they agree so well. It allows ten times PROMISED
NEAR = 1e-4  # as SAME, at a singular point or for a test that must vanish: there only half the digits can be had
ROUGH = 1e-3  # as SAME, for a guess or for what is read from samples
FLOOR = 1e-3  # of the largest state: the least size that another is measured by, so that one near zero has a scale
