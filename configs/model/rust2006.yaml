_target_: mtnet.fitting.builders.papers.rust_cascade
variant: full        # or fixed_bandwidth, no_untuned, no_tuned, no_normalization
concentration: 4.0   # of the V1 direction tuning: its start, or its value under fixed_bandwidth
prior_width: 2.0     # SD of the Gaussian prior on the MT weights
