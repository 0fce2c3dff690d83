"""One HTML file for a protocol or a grant application, and its plots."""

import os
import sys
from contextlib import suppress

# matplotlib will not even load if MPLBACKEND names a back end that is missing, as a notebook's
# can. The plots need none, so it loads without; the user's choice then stands if it is valid.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
