# A baseline of the paper: the same network, trained with the SoftCLT loss.

base: ae

losses:
  soft_contrast: 1            # the nearer two steps are in time or in value, the more alike their latents
  reconstruction_per: value   # too light to shape the latent much, but it trains the decoder
