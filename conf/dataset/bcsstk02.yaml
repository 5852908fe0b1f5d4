name: bcsstk02
file: suitesparse/bcsstk02.mtx
urls:
  - https://sparse.tamu.edu/MM/HB/bcsstk02.tar.gz
fingerprint: {rows: 66, columns: 66, nonzeros: 4356, norm: 52871.7062, sum: 16009.90493}
positive_definite: true
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
