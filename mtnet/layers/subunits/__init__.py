"""The path through thresholded simple cells and subunits, which runs beside the motion energies."""
