# Arguments of lightning.Trainer; add any other with +trainer.NAME=VALUE.
# Every method takes its device from here.
max_epochs: 20
accelerator: auto   # a CUDA GPU if there is one
devices: 1
precision: auto   # bf16-mixed or 16-mixed on CUDA, float32 elsewhere
