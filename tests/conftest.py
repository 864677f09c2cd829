import os
from pathlib import Path

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
settings.register_profile("exploring", settings.get_profile("seeded"), derandomize=False, max_examples=300)
settings.load_profile("seeded")

# Hypothesis mixes in the constants of whichever modules happen to be loaded, which would undo the seed.
providers._get_local_constants = lambda: providers._local_constants

pytest_plugins = [
    f"tests.fixtures.{path.stem}" for path in sorted((Path(__file__).parent / "fixtures").glob("[a-z]*.py"))
]
