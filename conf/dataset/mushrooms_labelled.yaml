# The inequalities of a plane that separates the edible mushrooms from the poisonous ones.
name: mushrooms_labelled
file: libsvm/mushrooms
urls:
  - https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/mushrooms
fingerprint: {rows: 8124, columns: 112, nonzeros: 170604, norm: 413.0423707, sum: 170604}
rhs: libsvm:binary/mushrooms
labels: true
credit: LIBSVM data collection (Chang and Lin)
