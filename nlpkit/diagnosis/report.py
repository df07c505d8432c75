"""The report: its findings as data, as text and as HTML."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs

from nlpkit.core.result import Result
from nlpkit.diagnosis.findings import Entry, Finding, counted
from nlpkit.display import notebook
from nlpkit.display.table import printable

_WIDTH = 100
# A report shows this many findings of one kind, this many entries of its first finding, and of a later one.
_MOST_OF_A_KIND, _FIRST_ENTRIES, _LATER_ENTRIES = 2, 12, 8
# Advice of these kinds is common in sound models. It is shown once, with this many entries.
_COMMON, _COMMON_ENTRIES = ("degenerate", "scale", "underdetermined"), 5
# Where entries are left out, this many that differ only in their indices come before any more of those.
_OF_A_FAMILY = 2
_INDICES = re.compile(r"\[[^\[\]]*\]|\d+")


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found. It prints as a report."""

    #: The problem's name.
    name: str
    #: The numbers of variables that are not fixed, of equalities, and of inequalities.
    variables: int
    equalities: int
    inequalities: int
    #: The faults and then the advice, with the likeliest cause first.
    findings: tuple[Finding, ...]
    #: The solve that was examined.
    result: Result

    @property
    def degrees_of_freedom(self) -> int:
        """The variables that are not fixed, less the equalities."""
        return self.variables - self.equalities

    @property
    def faults(self) -> tuple[Finding, ...]:
        """The findings that are faults in the model, and not advice."""
        return tuple(finding for finding in self.findings if finding.is_fault)

    def to_dict(self) -> dict[str, Any]:
        """The counts, the solve's status and every finding in full, in JSON's types."""
        counts = ("name", "variables", "equalities", "inequalities", "degrees_of_freedom")
        findings = [
            attrs.asdict(one) | {"entries": list(map(attrs.asdict, one.entries))} for one in self.findings
        ]
        return {key: getattr(self, key) for key in counts} | {
            "status": str(self.result.status),
            "findings": findings,
        }

    def __str__(self) -> str:
        lines = [*_wrapped(f"{self.name}: {self._counts()}", ""), self._verdict()]
        for label, finding, entries, rest in self._shown():
            lines += ["", *_wrapped(f"{label}: {finding.message}", "")]
            names = [printable(entry.name) for entry in entries]
            width = max(map(len, names), default=0)
            lines += [
                f"    {a:<{width}}  {printable(b.note)}".rstrip() for a, b in zip(names, entries, strict=True)
            ]
            lines += [f"    {printable(line)}" for line in (*finding.yaml.splitlines(), rest) if line]
            lines += _wrapped(f"Try: {finding.advice}", "  ")
        return "\n".join([*lines, "", *_wrapped(self._left_out(), "")]).rstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts: list[str] = [notebook.heading(self.name, self._counts()), self._verdict()]
        for label, finding, entries, rest in self._shown():
            parts.append(notebook.heading(label, finding.message))
            if entries:
                parts.append(
                    notebook.table([], [(entry.name, entry.note) for entry in entries], text_columns=2)
                )
            if finding.yaml:
                lines = "\n".join(map(notebook.escaped, finding.yaml.splitlines()))
                parts.append(notebook.Html(f"<pre>{lines}</pre>"))
            parts += [rest, f"Try: {finding.advice}"]
        return notebook.block(*parts, self._left_out())

    def _counts(self) -> str:
        counts = (
            counted(self.variables, "free variable"),
            counted(self.equalities, "equality", "equalities"),
            counted(self.inequalities, "inequality", "inequalities"),
        )
        return f"{', '.join(counts)}; {counted(self.degrees_of_freedom, 'degree')} of freedom."

    def _verdict(self) -> str:
        found = counted(len(self.faults), "fault") if self.faults else "no fault"
        return f"The solve ended as {self.result.status}. Found {found} in the model."

    def _shown(self) -> Iterator[tuple[str, Finding, list[Entry], str]]:
        """Each finding that is shown, with its label, the entries that are shown, and a count of the rest."""
        seen: Counter[str] = Counter()
        for number, finding in enumerate(self.findings):
            seen[finding.kind] += 1
            is_common = not finding.is_fault and finding.kind in _COMMON
            if seen[finding.kind] <= (1 if is_common else _MOST_OF_A_KIND):
                most = _COMMON_ENTRIES if is_common else _LATER_ENTRIES if number else _FIRST_ENTRIES
                entries = _varied(finding.entries, most)
                rest = len(finding.entries) - len(entries)
                label = f"{'Fault' if finding.is_fault else 'Advice'} ({finding.kind})"
                yield label, finding, entries, f"and {rest:,} more" if rest else ""

    def _left_out(self) -> str:
        counts = Counter(one.kind for one in self.findings) - Counter(
            shown[1].kind for shown in self._shown()
        )
        rest = ", ".join(f"{count} more of the kind {kind}" for kind, count in counts.items())
        return rest and f"Not shown: {rest}. They are in .findings, and in --json."


def _varied(entries: tuple[Entry, ...], most: int) -> list[Entry]:
    """The first entries, but so that one indexed family does not crowd out the others."""
    seen: Counter[tuple[str, str]] = Counter()
    turns = []
    for entry in entries:
        family = entry.kind, _INDICES.sub("", entry.name)
        turns.append(seen[family] // _OF_A_FAMILY)
        seen[family] += 1
    return [entries[k] for k in sorted(sorted(range(len(entries)), key=turns.__getitem__)[:most])]


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        printable(text), _WIDTH, initial_indent=indent, subsequent_indent="  ", break_long_words=False
    )
