name: Trefethen_300
file: suitesparse/Trefethen_300.mtx
urls:
  - https://sparse.tamu.edu/MM/JGD_Trefethen/Trefethen_300.tar.gz
fingerprint: {rows: 300, columns: 300, nonzeros: 4678, norm: 18648.35352, sum: 275439}
positive_definite: true
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
