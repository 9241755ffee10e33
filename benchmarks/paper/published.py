"""The paper's figures, as it prints them. A row of four is FD001 to FD004, and None is a figure it lacks."""

AE = (11.48, 35.21, 12.23, 36.53)
SOFTCLT = (13.26, 19.15, 12.21, 21.14)
LINEAR = {2: (15.30, 14.38, 17.96, 19.48), 4: (12.87, 12.94, 14.49, 20.40)}  # by latent size
TRANSFORMER = {
    2: (10.65, 12.52, 11.48, 16.93),
    4: (11.26, 12.34, 13.35, 12.10),
    8: (11.34, 12.87, 11.34, 17.37),
    16: (11.62, 12.74, 11.33, 17.59),
    32: (12.40, 12.94, 11.46, 17.54),
}
NO_ANCHORS = (None, None, 11.59, 19.01)
NOISE = {0.5: (11.34, 14.23, 13.23, 18.36), 1: TRANSFORMER[16], 2.5: (13.20, 15.12, 14.52, 24.70)}
FEATURES = {
    ("forest", "theta"): (14.41, 12.86, 13.37, 18.67),
    ("forest", "theta radius"): (12.97, 12.98, 13.17, 18.18),
    ("forest", "score theta"): (14.70, 12.90, 13.43, 18.02),
    ("forest", "score theta radius"): (13.04, 13.04, 12.98, 18.13),
    ("forest", "z"): (13.63, 13.13, 12.59, 17.98),
    ("forest", "z score theta radius"): (13.04, 12.89, 12.84, 18.20),
    ("transformer", "theta"): (14.04, 13.00, 16.10, 17.62),
    ("transformer", "theta radius"): (12.89, 12.61, 12.16, 17.43),
    ("transformer", "score theta"): (14.12, 12.57, 13.93, 17.44),
    ("transformer", "score theta radius"): (13.36, 12.87, 12.07, 16.93),
    ("transformer", "z"): (11.67, 13.03, 11.48, 17.11),
    ("transformer", "z theta"): (10.65, 13.19, 13.19, 17.53),
    ("transformer", "z score theta radius"): (12.73, 12.66, 12.02, 17.08),
}
SILHOUETTE = {  # by subset and latent size
    ("FD003", 4): 0.75,
    ("FD003", 16): 0.93,
    ("FD003", 32): 0.97,
    ("FD004", 8): 0.60,
    ("FD004", 16): 0.62,
    ("FD004", 32): 0.66,
}
