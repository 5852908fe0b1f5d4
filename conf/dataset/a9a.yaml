name: a9a
file: libsvm/a9a
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/a9a
fingerprint: {rows: 32561, columns: 123, nonzeros: 451592, norm: 672.0059524, sum: 451592}
credit: LIBSVM data collection (Chang and Lin)
