"""The parsers and writers that the text formats share. They know nothing of earthquakes.

For a table with a header, start with `sheet`, which gives its cells as text; `numbers` and `timestamps` convert them,
and `parquet` stands in for the text. For Fortran's free format, `fortran_rows` reads long files and `fortran_records`
short ones. `render` writes columns in either style.
"""
