"""Fitting small cascades to trial tables, to convergence."""
