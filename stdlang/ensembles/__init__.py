"""Many runs of one model: designs, sweeps and the cluster."""
