import os
import tempfile

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")

# Tests and the commands that they start share one kernel cache, which is never the user's own.
_kernel_cache = tempfile.TemporaryDirectory(prefix="uqpipe-kernels-")
os.environ["UQPIPE_CACHE_DIR"] = _kernel_cache.name
