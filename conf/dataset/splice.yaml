name: splice
file: libsvm/splice
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/splice
fingerprint: {rows: 1000, columns: 60, nonzeros: 60000, norm: 672.9257017, sum: 151001}
credit: LIBSVM data collection (Chang and Lin)
