# A hard case: the features are not scaled.
name: australian_unscaled
file: libsvm/australian
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/australian
fingerprint: {rows: 690, columns: 14, nonzeros: 7724, norm: 139511.0456, sum: 870226.73}
credit: LIBSVM data collection (Chang and Lin)
