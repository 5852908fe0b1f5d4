name: crew1
file: suitesparse/crew1.mtx
urls:
  - https://sparse.tamu.edu/MM/Meszaros/crew1.tar.gz
fingerprint: {rows: 135, columns: 6469, nonzeros: 46950, norm: 216.6794868, sum: 46950}
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
