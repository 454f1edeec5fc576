"""The command line: flags, logs, progress bars and the exit status. Nothing outside this folder prints.

Start with `main`, whose table gives each command its parser from `flags` and the module that carries it out. `tasks`
does what the flags of `rtdd` itself ask for, `options` turns parsed flags into settings and jobs, and `console` shows
the log.
"""
