# Arguments of lightning.Trainer; add any other with +trainer.NAME=VALUE.
# Every method takes its device from here, and warns of the settings that it cannot follow.
# limit_val_batches and overfit_batches are refused, since losses on different batches cannot be compared.
max_epochs: 20
accelerator: auto   # a CUDA GPU if there is one; or cpu, or mps for an Apple GPU, which lacks float64
devices: 1          # how many, or which, such as [1] for the second GPU
# Of a gradient fit: 32-true, 64-true, bf16-mixed or 16-mixed. auto is mixed on CUDA, and float32 elsewhere,
# since half precision is very slow on a CPU. Other methods and predictions use float32.
precision: auto
