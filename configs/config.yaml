# The settings of every run. An experiment picks one file each from data/, model/, method/ and trainer/.
# Change any key on the command line, as in seed=1 or model.bank.sites=400.
defaults:
  - _self_
  - data: natural_movies
  - model: movies
  - method: gradient
  - trainer: default
  - experiment: natural_movies
  - optional model_run: ${model}   # what a model needs of its run, whatever the experiment

seed: 0            # for starting weights, batches and validation trials
run_dir: null      # default: runs/EXPERIMENT/DATE-TIME
resume: false      # go on from run_dir's last.ckpt
overwrite: false   # replace the run in run_dir, and remove its figures and tables
init_from: null    # a checkpoint whose front end starts this fit
freeze: []         # stages or parameters to hold fixed, such as [bank,opponency.strength]
stage_edits: []    # stages to insert (before or after another), replace or remove, such as [{remove:opponency}]
ensemble: 1        # fits from different seeds, whose mean is the model
drift: true        # on movies: fit a slow gain, leave out lost units' silences, and subtract traces' baselines
mask_outliers: true   # leave out extreme values of covariates and continuous responses
find_fields: true  # on movies: find each neuron's place and latency first, and aim the model there
spike_history: 0   # seconds of a neuron's own past spikes that affect its rate, such as 0.1; at most 10
indicator_window: auto  # seconds that the kernel of continuous responses lasts; auto is four of their decay times
indicator_sign: auto    # 1 if continuous responses rise with activity, -1 if they fall; auto goes by their transients
linear_if_short: true   # fit model=linear to traces of linear cells that are too short for the default cascade
compile: false     # use torch.compile in a gradient fit; it needs a C++ compiler or Triton, and takes minutes
# Multiplies the limit on a gradient fit's batch. With null, each GPU adds 1 for each 4 GiB, up to 4.
# On CPUs a batch is only a few clips, so raise it for trainer=ddp with many processes.
batch_scale: null
# CPU threads. With auto or a number, waiting threads sleep while other processes want the cores.
# free runs fewer threads instead, so the weights depend on the load; fixed ignores the load.
threads: auto
report: true       # draw report.html
progress: true     # print the plan, the progress bar and the scores
pipeline: mtnet.runs.pipeline.fit_recording   # the function that carries out the run
sweep_summary: null   # a function(folder, runs) that draws a multirun's results

data:
  path: null       # a recording, a list of them or a folder; simulated data if null
  neurons: null    # names to fit; all if null
  validation_fraction: 0.1   # of the training data, when no block is marked for validation
  folds: null      # K more fits give cross-validated scores; null is 5 if they are needed and cheap, 0 is none
  cache_dir: datasets        # where simulated recordings are kept
