"""The last x* that a worker found, on disk. It can take minutes, and a time-out ends the worker but not the trial."""

import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from iskrylov.errors import NotApplicable


class LastTruth(NamedTuple):
    """`file` is in the worker's own folder, and `problem` tells one problem's truths from another's."""

    file: Path
    problem: Hashable

    def of(self, trial: int, find: Callable[[], Any]) -> Any:
        """What `find` returns, or its refusal. A file that is torn or cannot be written only costs the time."""
        found = None
        with suppress(Exception), self.file.open("rb") as stream:
            saved_for = pickle.load(stream)
            if saved_for == (self.problem, trial):
                found = pickle.load(stream)
        if found is None:
            try:
                found = find()
            except NotApplicable as refusal:
                found = refusal
            with suppress(Exception), self.file.open("wb") as stream:
                pickle.dump((self.problem, trial), stream)
                pickle.dump(found, stream)
        if isinstance(found, NotApplicable):
            raise found
        return found
