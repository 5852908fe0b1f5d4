name: ash958
file: suitesparse/ash958.mtx
urls:
  - https://sparse.tamu.edu/MM/HB/ash958.tar.gz
fingerprint: {rows: 958, columns: 292, nonzeros: 1916, norm: 43.77213726, sum: 1916}
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
