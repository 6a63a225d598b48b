"""The small numbers that several parts share. One that belongs to a single method is named beside it."""

TINY = 1e-300  # added to a divisor or under a logarithm that may be zero. It changes no other number
PROMISED = 1e-7  # a result whose estimated relative error is beyond this gets a note
