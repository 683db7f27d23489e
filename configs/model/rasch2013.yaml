# Table 1 of Rasch et al. (2013): where the fit starts, and what it holds.
_target_: mtnet.models.rasch.rasch2013
spatial_frequency: 3.28    # cycles/deg
temporal_frequency: 10.4   # Hz
spatial_bandwidth: 1.57    # octaves
temporal_bandwidth: 6.5
aspect_ratio: 1.0
shape: gabor               # or log_gabor, hermite, gamma_mises
cross_terms: true
