"""The review as CSV, and as a few lines for the terminal."""

import csv
import io
import shlex
from collections.abc import Sequence

from stepwatch.recordings.names import natural_order
from stepwatch.recordings.spreadsheet import as_text
from stepwatch.values.words import count, printable
from stepwatch_training.review.findings import Finding

COLUMNS = ("unit", "run", "anomaly", "anomalous", "completed", "start", "end", "reason")
MOST_SHOWN = 10


def review_csv(found: Sequence[Finding]) -> bytes:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(COLUMNS)
    for f in found:
        flags = (str(flag).lower() for flag in (f.anomalous, f.completed))
        times = (round(time, 6) for time in (f.start, f.end))
        rows.writerow([as_text(f.unit), f.run, f.anomaly, *flags, *times, as_text(f.reason)])
    return text.getvalue().encode(errors="replace")


def headline(found: Sequence[Finding]) -> str:
    suspects = sum(finding.suspect for finding in found)
    return f"{suspects or 'None'} of {count(len(found), 'run')} {'stands' if suspects < 2 else 'stand'} out"


def exclusion(found: Sequence[Finding]) -> str | None:
    """The flag for `train`, ready for a shell. It names the units whose every run is suspect."""
    units = {f.unit for f in found if f.suspect} - {f.unit for f in found if not f.suspect}
    names = ",".join(printable(unit, len(unit)) for unit in sorted(units, key=natural_order))
    return f"--exclude {shlex.quote(names)}" if units else None


def summary(found: Sequence[Finding]) -> list[str]:
    suspects = [finding for finding in found if finding.suspect]
    lines = [f"{headline(found)}{', worst first:' if suspects else '.'}"]
    lines += [f"  {printable(f.unit)}: {printable(f.reason, 200)}" for f in suspects[:MOST_SHOWN]]
    if len(suspects) > MOST_SHOWN:
        lines.append(f"  and {len(suspects) - MOST_SHOWN} more")
    if flag := exclusion(found):
        lines += ["Look at them. To train without them, add:", f"  {flag}"]
    return lines
