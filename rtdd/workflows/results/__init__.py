"""What a relocation leaves. Start with `relocation`, which holds the outcome and makes its tables.

`quality_warnings` and `reporting` tell the user of it. `writing` and `run_record` make its files, and `origins` and
`xmlout` its SCML and QuakeML. `tables` has those that only Python's callers ask for.
"""
