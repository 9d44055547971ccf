"""Private, straggler-proof linear regression and matrix work, by coded computing.

>>> import apcc
>>> model = apcc.LinearRegression(workers=10, colluders=1).fit([[0], [1], [2]], [1, 3, 5])
>>> model.coef_, model.intercept_
(array([2.]), 1.0)
"""

from importlib import import_module

from apcc._native import VERSION

# The `apcc` command imports this package too, and must not wait a second for scikit-learn to load,
# nor even for `typing`. So each name is imported when it is first used.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from apcc import study
    from apcc._planning import devices, plan, simulate
    from apcc._products import evaluate, matmul
    from apcc._regression import LinearRegression
    from apcc._results import ApccWarning, Summary

__version__ = VERSION
__all__ = [
    "ApccWarning",
    "LinearRegression",
    "Summary",
    "devices",
    "evaluate",
    "matmul",
    "plan",
    "simulate",
    "study",
]

# The private module that defines each public name.
_MODULE_OF = {
    "ApccWarning": "_results",
    "LinearRegression": "_regression",
    "Summary": "_results",
    "devices": "_planning",
    "evaluate": "_products",
    "matmul": "_products",
    "plan": "_planning",
    "simulate": "_planning",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "study":
            return import_module("apcc.study")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'apcc' has no attribute {name!r}")
        return getattr(import_module(f"apcc.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
