name: breast-cancer
file: libsvm/breast-cancer_scale
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/breast-cancer_scale
fingerprint: {rows: 683, columns: 10, nonzeros: 6830, norm: 68.70530714, sum: -3791.963304}
credit: LIBSVM data collection (Chang and Lin)
