"""Forecasts channels: encode the present, roll the latent forward, decode."""
