"""The records that pass between the stages, as plain data that can be printed and pickled."""
