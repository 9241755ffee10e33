"""Recognises a run that a model was trained on. Names cannot, since other recordings reuse them."""

import hashlib

import numpy as np

from stepwatch.recordings.recording import Run

DIGITS = 12
MOST_FINGERPRINTS = 500  # in a manifest, which must stay small however large the fleet


def fingerprint(run: Run) -> str:
    """Of the values alone, so that it outlasts another name, another clock and another file format."""
    known = np.isfinite(run.values)
    values = np.where(known, run.values + 0.0, np.inf)  # each zero and each gap gets one bit pattern
    return hashlib.sha256(values[known.any(axis=1)].astype("<f4").tobytes()).hexdigest()[:DIGITS]
