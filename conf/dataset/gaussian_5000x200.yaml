name: gaussian_5000x200
gaussian: {rows: 5000, columns: 200, seed: 0}
