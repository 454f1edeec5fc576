"""The flags of every command. Nothing heavy is imported here, so that `--help` answers at once.

`parser` has the groups of flags that the commands share, `relocation` the flags of `rtdd` itself, `commands` those of
its subcommands, `check` those of `rtdd check`, and `hypodd` those of the programs of the hypoDD package.
"""
