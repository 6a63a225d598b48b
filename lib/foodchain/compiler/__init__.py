"""Machine code for loops over a model's equations, in a fraction of a second and with no C compiler."""
