name: bcsstk01
file: suitesparse/bcsstk01.mtx
urls:
  - https://sparse.tamu.edu/MM/HB/bcsstk01.tar.gz
fingerprint: {rows: 48, columns: 48, nonzeros: 400, norm: 7521821564, sum: 46625043420}
positive_definite: true
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
