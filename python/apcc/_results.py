"""How results speak to the user: warnings, and the table of a fit."""

import html
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


class ApccWarning(UserWarning):
    """A reason to look twice at a result."""

    __module__ = "apcc"


def warn(texts: Iterable[str], *, depth: int) -> None:
    """Warns in the name of the user's line, which is `depth` calls above the caller."""
    for text in texts:
        warnings.warn(text, ApccWarning, stacklevel=depth + 2)


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit as the command tells of it. It prints, and shows in a notebook, as the table."""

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
