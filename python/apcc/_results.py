"""The package's warnings, and the summary of a fit."""

import html
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


class ApccWarning(UserWarning):
    """A reason to look twice at a result."""

    __module__ = "apcc"


def warn(texts: Iterable[str], *, depth: int) -> None:
    """Issues each warning at the user's line, which is `depth` calls above this one's caller."""
    for text in texts:
        warnings.warn(text, ApccWarning, stacklevel=depth + 2)


@dataclass(frozen=True, repr=False)
class Summary:
    """The summary of a fit. Printing it, or showing it in a notebook, gives its table."""

    text: str
    """What `apcc fit` prints."""
    json: dict[str, Any]
    """What `apcc fit --json` prints."""

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        lines = [self.text, *(f"Warning: {text}" for text in self.json["warnings"])]
        return "<pre>{}</pre>".format(html.escape("\n".join(lines)))


# Pickles then name the public place of the class, which later releases keep.
Summary.__module__ = "apcc"
