"""The subcommands of `reelmesh plan`. Each imports its solver when it runs, so that `--help` is quick."""
