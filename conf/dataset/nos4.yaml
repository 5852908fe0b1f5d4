name: nos4
file: suitesparse/nos4.mtx
urls:
  - https://sparse.tamu.edu/MM/HB/nos4.tar.gz
fingerprint: {rows: 100, columns: 100, nonzeros: 594, norm: 4.186608857, sum: 1.35777088}
positive_definite: true
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
