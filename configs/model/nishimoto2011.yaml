_target_: mtnet.fitting.builders.papers.nishimoto_cascade
luminance_normalization: false   # of each frame's mean and contrast, before the filters
exponent: 0.5                    # the paper compares 0.5, 1 and 2
divisive_normalization: true
semisaturation: 0.1              # as a share of the pool's mean
coverage: 0.6                    # share of the frame's width and height in which filters are centred
lags: 10                         # frames
