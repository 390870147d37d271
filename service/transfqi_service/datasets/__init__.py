r"""Datasets. An upload flows one way, through one file a stage:

upload -> csv_file -> cells -> layouts -> transitions -> summary -> parquet
      \-> json_body ------------------/

`log` holds the shape in which the two paths meet, and `store` keeps and finds the result.
"""
