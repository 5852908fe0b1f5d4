name: australian
file: libsvm/australian_scale
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/australian_scale
fingerprint: {rows: 690, columns: 14, nonzeros: 8447, norm: 79.36409986, sum: -3394.137737}
credit: LIBSVM data collection (Chang and Lin)
