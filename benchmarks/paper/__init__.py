"""The paper's experiments on C-MAPSS, which `docs/results-paper.md` reports."""
