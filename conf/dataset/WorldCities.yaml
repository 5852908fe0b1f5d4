name: WorldCities
file: suitesparse/WorldCities.mtx
urls:
  - https://sparse.tamu.edu/MM/Pajek/WorldCities.tar.gz
fingerprint: {rows: 315, columns: 100, nonzeros: 7518, norm: 202.7708066, sum: 16892}
credit: >-
  SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663;
  Kolodziej et al. 2019, doi:10.21105/joss.01244)
