"""Readers that convert a lab's files to a ``Recording``.

The entry points are ``tables.trials``, ``arrays``, ``nwb``, ``phy``, ``suite2p`` and ``mt2``.

Terms:
    notes: a list to which each step appends what it did or assumed. It becomes the recording's description.
    location: FILE, FILE:VARIABLE, or the bare name of a variable of ``default_file``, which is the stimulus's
        own file.
    presentation: one uninterrupted showing of a movie.
    sheet: a table as text cells. Files, variables and DataFrames all become one, and get the same checks.
    field: a quantity that a trial table can give, such as direction or duration.
    component: one of the gratings of a plaid or mixture.

Unless a comment gives a source, the thresholds with which the readers doubt their input are judgements. They
were checked for false alarms on real recordings, and against simulated faults.
"""
