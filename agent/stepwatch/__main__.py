"""`python -m stepwatch`."""

from stepwatch.cli import main

main()
