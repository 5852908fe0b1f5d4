name: phishing
file: libsvm/phishing
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/phishing
fingerprint: {rows: 11055, columns: 68, nonzeros: 331650, norm: 105.1403495, sum: 60549.3405}
credit: LIBSVM data collection (Chang and Lin)
