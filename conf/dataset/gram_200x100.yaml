name: gram_200x100
gaussian: {rows: 200, columns: 100, seed: 0, gram: true}
positive_definite: true
