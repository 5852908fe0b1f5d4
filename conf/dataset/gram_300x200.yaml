name: gram_300x200
gaussian: {rows: 300, columns: 200, seed: 0, gram: true}
positive_definite: true
