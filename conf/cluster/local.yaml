# Worker processes on this machine, one thread each, on loopback only.
kind: local
workers: null  # null: one per core that this process may use
dashboard: false  # Dask's, on loopback
