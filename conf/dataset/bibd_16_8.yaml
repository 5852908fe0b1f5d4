name: bibd_16_8
file: suitesparse/bibd_16_8.mtx
urls:
  - https://sparse.tamu.edu/MM/JGD_BIBD/bibd_16_8.tar.gz
fingerprint: {rows: 120, columns: 12870, nonzeros: 360360, norm: 600.299925, sum: 360360}
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
