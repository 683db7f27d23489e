defaults:
  - energies
  - gratings@without_movies   # the model for gratings and dots alone
  - _self_

_target_: mtnet.fitting.builders.joint.joint_cascade
noise: negative_binomial   # next to Poisson for the small counts of single frames
