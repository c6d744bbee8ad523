"""The append-only record of finished trials, from which a study resumes."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import filelock

from iskrylov import registry
from iskrylov.harness.results import FORMAT_VERSION, RESULTS_FILE, open_results
from iskrylov.harness.specs import Study

JOURNAL_FILE = "journal.jsonl"


class Journal:
    """One JSON object to a line, each with a checksum, so that a line torn by a kill or a full disk is ignored."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.records: dict[str, dict[str, Any]] = {}
        stream.seek(0)
        line = b"\n"
        for line in stream:
            try:
                entry = json.loads(line)
                if entry["crc"] == _checksum(entry["key"], entry["record"]):
                    self.records[entry["key"]] = entry["record"]
            except (ValueError, KeyError, TypeError):
                continue
        self._torn = not line.endswith(b"\n")

    def add(self, key: str, record: dict[str, Any]) -> None:
        """Store a record. It is in the operating system's hands before this returns."""
        line = json.dumps({"key": key, "record": record, "crc": _checksum(key, record)})
        if self._torn:  # The torn line must be ended first.
            line = f"\n{line}"
        pending = memoryview(f"{line}\n".encode())
        self._torn = True  # Until it has all been written.
        while pending:
            pending = pending[os.write(self._stream.fileno(), pending) :]
        self._torn = False
        self.records[key] = record


@contextmanager
def open_journal(folder: Path, study: Study) -> Iterator[Journal]:
    """Lock the folder for this study. A folder that is busy, or another study's, is a ValueError."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout as error:
        raise ValueError(f"another run is writing to {folder}: wait for it, or choose another folder") from error
    try:
        with (folder / JOURNAL_FILE).open("ab+") as stream:
            journal = Journal(stream)
            _claim(journal, folder, study)
            yield journal
    finally:
        lock.release()


def _claim(journal: Journal, folder: Path, study: Study) -> None:
    """A study stays itself through edits, while it keeps its name and one of its problems."""
    problems = {problem.label for problem in study.problems}
    for problem in study.problems:
        source = problem.options.get("matrix") or problem.options.get("path") or registry.name_of(problem.plugin)
        problems.add(str(source))
    owner = journal.records.get("study")
    if owner is None and (folder / RESULTS_FILE).exists():
        stored = open_results(folder)
        owner = {"name": stored.attrs["name"], "problems": stored["problem"].values.tolist()}
    if owner is not None:
        if owner.get("format_version", 0) > FORMAT_VERSION:
            raise ValueError(f"{folder} was written by a newer iskrylov: upgrade, or choose another folder")
        if owner["name"] != study.settings.name or problems.isdisjoint(owner["problems"]):
            raise ValueError(
                f"{folder} holds the results of a different study, {owner['name']!r}: choose another folder"
            )
    mine = {"name": study.settings.name, "problems": sorted(problems), "format_version": FORMAT_VERSION}
    if mine != owner:
        journal.add("study", mine)


def _checksum(key: str, record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps([key, record]).encode())
