_target_: mtnet.imaging.fit.fit_profiles
free: null          # parameters to fit; by default all for gratings, and temporal_frequency for dots
own_offsets: true   # a baseline for each profile, rather than one for the table
starts: 8
