from mtnet.importers.options import refuse_unused_options as every_option_used  # noqa: F401
