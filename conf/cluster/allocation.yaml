# Workers on the nodes of the SLURM allocation that you already hold, as under salloc or sbatch.
kind: allocation
workers: null  # on each node; null: one per allocated core
interface: null  # the nodes' network interface, such as ib0
