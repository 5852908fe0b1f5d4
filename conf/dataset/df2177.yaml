name: df2177
file: suitesparse/df2177.mtx
urls:
  - https://sparse.tamu.edu/MM/Meszaros/df2177.tar.gz
fingerprint: {rows: 630, columns: 10358, nonzeros: 22336, norm: 149.4523335, sum: 22336}
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
