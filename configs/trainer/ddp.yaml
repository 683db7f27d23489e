# One fit over several devices, which share each batch. On CPUs, say how many: trainer.devices=2.
# Unless srun started several tasks, Lightning starts a process for each device, on one node.
defaults:
  - default
  - _self_

devices: auto
num_nodes: 1
strategy: ddp_find_unused_parameters_true   # a batch need not reach every stage
