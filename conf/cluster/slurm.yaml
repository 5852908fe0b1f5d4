# Workers in SLURM jobs, submitted and replaced as the sweep needs them.
kind: slurm
queue: null  # null: the site's default partition
account: null
cores: 4  # per job; each core is one worker
memory: 8GiB  # per job
walltime: "01:00:00"  # per job
jobs: 4  # at most this many at a time
interface: null  # the compute nodes' network interface, such as ib0
scheduler_interface: null  # this node's; null: the same as interface
prologue: []  # shell lines run before the workers start
directives: []  # further sbatch options, such as --qos=long
omit: []  # our own sbatch options to leave out, such as mem
python: null  # on the compute nodes; null: this interpreter
command: null  # a shell command in its place, such as: apptainer exec image.sif python
port: null  # the driver's; null: any
worker_ports: null  # the workers', such as "9000:9100"; null: any
directory: ~/.cache/sketchsolve/slurm  # job logs and credentials; compute nodes must see it
tls: true
dashboard: false  # Dask's, on loopback
startup_timeout: 120  # seconds that a running job may take to connect
