"""Applies the screening tests to all records, and collects their findings as notes and warnings."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .impossible import screened
from .record import SHORTEST, Finding, Record
from .suspect import detachment, failures, gaps

MOST_OF_A_KIND = 3  # warnings for one sensor
TOGETHER = 0.05  # two sensors that fall within this share of the span fall together, so neither has come off


@dataclass
class Screen:
    """Screens records and collects what is found. `what` names a record's owner in messages, such as "Sensor"."""

    what: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: dict[str, list[Finding]] = field(default_factory=dict)

    def cleaned(self, name: str, record: Record, holds: bool = True) -> np.ndarray:
        """The values, with NaN for each that no body could give. Here the record may have gaps and be unsorted."""
        rows = _usable(record)
        kept, findings, notes = screened(record.only(rows), holds)
        self.findings.setdefault(name, []).extend(findings)
        self.notes += [f"{self.what} {name!r} {note}" for note in notes]
        values = record.values.copy()
        values[rows[~kept]] = np.nan
        return values

    def judge(
        self,
        records: Mapping[str, Record],
        spans: Mapping[str, tuple[float, float]],
        surroundings: Sequence[float] | None,
    ) -> None:
        """Warn of suspect stretches within each record's span. If `surroundings` is None, a quench is expected."""
        falls = {}
        stamps = {name: record.times[_usable(record)] for name, record in records.items()}
        for name, whole in records.items():
            start, end = spans[name]
            record = whole.only(_usable(whole))
            record = record.only((record.times >= start) & (record.times <= end))
            failed = failures(record)
            if surroundings is not None and all(f.kind == "frozen" for f in failed) and len(record) >= SHORTEST:
                falls[name] = fall = detachment(record, surroundings)
                failed = [finding for finding in failed if not fall or finding.start < fall.start]
            others = [times for other, times in stamps.items() if other != name]
            self._warn(name, [*failed, *gaps(record, start, end, others)])
        found = {name: fall for name, fall in falls.items() if fall}
        for name, fall in found.items():
            window = TOGETHER * (spans[name][1] - spans[name][0])
            if not any(other is not fall and abs(other.start - fall.start) < window for other in found.values()):
                self._warn(name, [fall])

    def _warn(self, name: str, findings: Iterable[Finding]) -> None:
        counts = Counter[str]()
        for finding in findings:
            self.findings.setdefault(name, []).append(finding)
            counts[finding.kind] += 1
            if counts[finding.kind] <= MOST_OF_A_KIND:
                self.warnings.append(f"{self.what} {name!r} {finding.text}")
        for kind, count in counts.items():
            if count > MOST_OF_A_KIND:
                self.warnings.append(f"{self.what} {name!r} has {count - MOST_OF_A_KIND} more such stretches ({kind}).")

    def described(self) -> list[dict[str, object]]:
        return [
            {"name": name, "kind": finding.kind, "start": finding.start, "end": finding.end}
            for name, findings in self.findings.items()
            for finding in findings
        ]


def _usable(record: Record) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(record.times + record.values))
    return rows[np.argsort(record.times[rows], kind="stable")]
