"""Everything that touches the outside: commands, params, readers, stages and reports."""
