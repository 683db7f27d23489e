# Arguments of lightning.Trainer; add any other with +trainer.NAME=VALUE.
max_epochs: 20
accelerator: auto
devices: 1
precision: auto   # bf16-mixed or 16-mixed on CUDA, float32 elsewhere
