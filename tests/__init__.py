import os

# Tests run side by side, where BLAS threads that wait for work would take each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
