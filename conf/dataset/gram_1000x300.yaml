name: gram_1000x300
gaussian: {rows: 1000, columns: 300, seed: 0, gram: true}
positive_definite: true
