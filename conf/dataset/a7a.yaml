name: a7a
file: libsvm/a7a
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/a7a
fingerprint: {rows: 16100, columns: 122, nonzeros: 223304, norm: 472.5505264, sum: 223304}
credit: LIBSVM data collection (Chang and Lin)
