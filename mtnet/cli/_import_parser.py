from mtnet.cli._options import CommandParser as CarefulParser  # noqa: F401
