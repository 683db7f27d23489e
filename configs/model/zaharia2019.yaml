_target_: mtnet.fitting.paper_builders.zaharia_cascade
separability: velocity   # or frequency
variant: null            # L, LN or full; by default full if there are plaids, and LN otherwise
