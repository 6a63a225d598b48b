from hypothesis import settings

# The same examples on every run and machine, and no clock to fail a busy one.
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")
