"""Reads tables as people save them, C-MAPSS files and LeRobot data sets. Writes recordings and scores."""

from stepwatch.recordings.layout import Layout
from stepwatch.recordings.reader import read_recording
from stepwatch.recordings.recording import Recording, Run

__all__ = ["Layout", "Recording", "Run", "read_recording"]
