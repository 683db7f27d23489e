from mtnet.models.devices import full_float32  # noqa: F401  # OLD NAMES
