name: gaussian_2000x100
gaussian: {rows: 2000, columns: 100, seed: 0}
