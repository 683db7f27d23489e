from mtnet.models.checkpoint import inherit_front_end  # noqa: F401  # OLD NAMES
