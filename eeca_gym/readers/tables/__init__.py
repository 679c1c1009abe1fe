"""The readers of tables, which may be delimited text such as CSV, or the sheets of workbooks.

A table of gains or utilities goes through these steps, which read.py puts together:

1. rows.py splits the text into rows of cells. excel.py first turns a sheet into such text.
2. heading.py finds the header, and the line on which the data begins.
3. roles.py decides which columns hold labels and which hold values. It uses the vocabulary in names.py.
4. values.py parses the values as numbers.
5. grid.py orders the labels, and puts each row's values at their place in the array.

Tables of cross gains and of hearing are read by networks.py, and tables of positions by positions.py. Those
modules use the same steps, except that they have their own rules in place of step 3.

These terms are used throughout the package:

- A key column holds labels, which say where a row belongs on an axis. `user` and `time` are examples.
- A value column holds the measurements.
- A long table has one row for each value, as in `time,user,channel,rssi`.
- A wide table, or matrix, has several value columns that run along an axis, as in `user,ch1,ch2`.
- A series is a group of names that differ only in a number, such as `ch1` and `ch2`.
- The corner is the first cell of the header, above the labels of the rows.

The guessing of layouts is considered complete. A new kind of input should make the user name its axes.
"""
