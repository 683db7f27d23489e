defaults:
  - _self_
  - data: natural_movies
  - model: movies
  - method: gradient
  - trainer: default
  - experiment: natural_movies
  - optional model_run: ${model}   # what a model needs of its run, whatever the experiment

seed: 0
run_dir: null      # default: runs/EXPERIMENT/DATE-TIME
resume: false      # go on from run_dir's last.ckpt
overwrite: false   # replace the run in run_dir
init_from: null    # a checkpoint whose front end starts this fit
freeze: []         # stages or parameters to hold fixed, such as [bank,opponency.strength]
stage_edits: []    # stages to insert, replace or remove, such as [{remove:opponency}]
ensemble: 1        # fits from different seeds, whose mean is the model
report: true       # draw report.html
progress: true
pipeline: mtnet.runs.pipeline.fit_recording
sweep_summary: null   # a function(folder, runs) that draws a multirun's results

data:
  path: null       # a recording, or a list of them; simulated data if null
  neurons: null    # names to fit; all if null
  validation_fraction: 0.1   # of the training data, when no block is marked for validation
  cache_dir: datasets        # where simulated recordings are kept
