defaults:
  - gradient@gradient   # for movies; its keys are under method.gradient
  - _self_

_target_: mtnet.fitting.binocular.method.fit_binocular
order: auto   # opponency_first, mixing_first, or auto to fit both and compare
circuit: ${model.circuit}
