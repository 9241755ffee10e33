"""The forecast as CSV, and its skill in words for a terminal."""

import csv
import io
import math
from datetime import UTC, datetime, timedelta

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.recordings.spreadsheet import as_text
from stepwatch.values.timestamps import UNIX_SECONDS
from stepwatch.values.words import printable
from stepwatch_training.forecast.forecaster import HELD_OUT_SHARE, Forecaster, held_out_from
from stepwatch_training.forecast.question import Question
from stepwatch_training.forecast.skill import r_squared, squared_errors

SHOWN_LEADS = (0, 0.25, 0.5, 1)  # as shares of the furthest
TIME_DIGITS = 3  # beyond the first of the period
MOST_SHOWN_CHANNELS = 25
CLEAR_GAIN = 0.05  # of the error
EPOCH = datetime.fromtimestamp(0, UTC)


def forecast_table(question: Question, forecaster: Forecaster) -> bytes:
    """A row for each unit and time to come, which reads back as a recording."""
    recording, series, runs = question.recording, question.series, question.open_runs
    forecasts = forecaster(series, (series.steps.starts + series.steps.lengths - 1)[runs])
    # Dates and milliseconds have become seconds, so the column's own name might now mislead.
    renamed = recording.dated and "time" not in recording.channels
    time_column = "time" if renamed else recording.time_column or "time"
    decimals = max(0, TIME_DIGITS - math.floor(math.log10(question.period)))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(as_text, [recording.unit_column or "unit", time_column, *recording.channels]))
    for index, forecast in zip(runs, forecasts.astype(np.float32), strict=True):
        run = series.runs[index]
        dates = recording.dated and UNIX_SECONDS[0] < run.times[-1] < UNIX_SECONDS[1]
        times = (run.times[-1] + question.period * question.leads).round(decimals)
        for time, values in zip(times, forecast, strict=True):
            when = (EPOCH + timedelta(seconds=time)).isoformat() if dates else f"{time:.15g}"
            table.writerow([as_text(run.unit), when, *("" if np.isnan(v) else str(v) for v in values)])
    return text.getvalue().encode(errors="replace")


def skill_lines(question: Question, forecaster: Forecaster) -> list[str]:
    """How `forecaster` does on the held-out steps, beside the last value."""
    series, leads = question.series, question.leads
    origins = series.origins(int(leads[-1]), start=held_out_from(len(series)))
    ours, plain = (
        squared_errors(forecast, series, origins, leads)
        for forecast in (forecaster(series, origins), series.steps.values[origins, None])
    )
    shown = sorted({int(np.searchsorted(leads, share * leads[-1])) for share in SHOWN_LEADS})
    ours_r2, plain_r2 = (r_squared(errors, series, origins, leads) for errors in (ours, plain))
    channels = list(enumerate(question.recording.channels))
    rows = [
        ("R² over all channels (1 is perfect)", "forecast", "last value"),
        *(
            (f"  {question.in_words(leads[at])} ahead", _cell(ours_r2[at], ".2f"), _cell(plain_r2[at], ".2f"))
            for at in shown
        ),
        (f"Typical error (RMSE) {question.in_words(leads[-1])} ahead", "", ""),
        *(
            (f"  {printable(name)}", _cell(ours[-1, at] ** 0.5, ".4g"), _cell(plain[-1, at] ** 0.5, ".4g"))
            for at, name in channels[:MOST_SHOWN_CHANNELS]
        ),
    ]
    if len(channels) > MOST_SHOWN_CHANNELS:
        rows.append((f"  and {len(channels) - MOST_SHOWN_CHANNELS} more channels", "", ""))
    width = max(len(label) for label, _, _ in rows)
    verdict = _verdict(ours, plain, series.spread, ours_r2)
    return [
        f"Tested on the last {HELD_OUT_SHARE:.0%} of the recording: {verdict}",
        *(f"  {label:<{width}}  {first:>10}  {second:>10}".rstrip() for label, first, second in rows),
    ]


def _verdict(ours: Doubles, plain: Doubles, spread: Doubles, r2: Doubles) -> str:
    error, plain_error = (np.nansum(errors / spread**2) ** 0.5 for errors in (ours, plain))
    if error < (1 - CLEAR_GAIN) * plain_error:
        if (r2 < CLEAR_GAIN).all():  # on noise, the last value is too easy to beat
            return "no better than each channel's average."
        return f"{1 - error / plain_error:.0%} less error than repeating the last value."
    if error > (1 + CLEAR_GAIN) * plain_error:
        return "worse than repeating the last value. Do not rely on this forecast."
    return "no better than repeating the last value."


def _cell(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)
