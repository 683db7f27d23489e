_target_: mtnet.fitting.builders.papers.zaharia_cascade
separability: velocity   # or frequency
variant: null            # L, LN or full; by default full if there are plaids, and LN otherwise
