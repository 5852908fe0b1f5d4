name: svmguide3
file: libsvm/svmguide3
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/svmguide3
fingerprint: {rows: 1243, columns: 22, nonzeros: 22014, norm: 60.30607677, sum: 4688.849637}
credit: LIBSVM data collection (Chang and Lin)
