# A hard case: the first column is a sample number, about 10⁶ times the others.
name: breast-cancer_unscaled
file: libsvm/breast-cancer
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/breast-cancer
fingerprint: {rows: 683, columns: 10, nonzeros: 6830, norm: 32473461.54, sum: 735419268}
credit: LIBSVM data collection (Chang and Lin)
