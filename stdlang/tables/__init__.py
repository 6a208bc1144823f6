"""The one reader of users' tables: a file → cells → a table → an array or a series in time."""
