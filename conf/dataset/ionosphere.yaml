name: ionosphere
file: libsvm/ionosphere_scale
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/ionosphere_scale
fingerprint: {rows: 351, columns: 34, nonzeros: 10551, norm: 68.73714266, sum: 2918.01597}
credit: LIBSVM data collection (Chang and Lin)
