"""What a real experiment adds to a stimulus and its counts: clocks, gaze, lost units, fields."""
