name: sonar
file: libsvm/sonar_scale
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/sonar_scale
fingerprint: {rows: 208, columns: 60, nonzeros: 12479, norm: 67.3009044, sum: -3770.45201}
credit: LIBSVM data collection (Chang and Lin)
