# A Dask scheduler that is already running, and is left running.
kind: existing
address: null  # such as tcp://127.0.0.1:8786
startup_timeout: 120  # seconds that it may be without workers
