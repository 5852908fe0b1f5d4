name: gaussian_60x20
gaussian: {rows: 60, columns: 20, seed: 0}
