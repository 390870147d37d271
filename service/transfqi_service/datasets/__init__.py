"""Datasets. An upload flows one way, a file for each stage:

    upload -> formats -> cells -> layouts -> transitions -> summary -> parquet

A JSON body goes through `json_body` in place of the three that read a file; both ways end in a `log.Log`.
`ingest` joins the stages, and `store` keeps and finds the result.
"""
