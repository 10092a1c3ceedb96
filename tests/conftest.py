import os

# Idle BLAS and OpenMP threads spin by default, which takes the cores from the other test workers.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
