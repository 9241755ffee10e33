"""The fleet at a glance, in a terminal or a browser, from what agents publish on a broker."""
