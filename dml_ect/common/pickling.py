"""Making SciPy's functions reach the workers from a user's script."""

import sys

import scipy.special  # noqa: F401


def pickle_scipy_as_itself() -> None:
    """Have functions such as `expit` pickled as SciPy's, and not as those of the script that imported them.

    Python pickles such a function under the first loaded module that holds it. That can be multiprocessing's alias for
    the script, which no worker can import, so the alias is moved behind SciPy.
    """
    if "__mp_main__" in sys.modules:
        sys.modules["__mp_main__"] = sys.modules.pop("__mp_main__")
